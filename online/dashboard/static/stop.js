// STOP. It claims nothing that the rig has not confirmed.
import { post } from "./api.js";
import { $, toast, write } from "./dom.js";

export function stopButton() {
  let waiting = 0, unconfirmed = false;
  $("stop").onclick = async () => {
    waiting++;
    write($("stop-note"), "stopping…");
    const reply = await post("stop");
    waiting--;
    unconfirmed = !reply.done;
    if (reply.done) toast(reply.message, "green");
    else write($("alarm"), `STOP NOT CONFIRMED: the laser may still fire. Use its own stop. ${reply.message}`);
    $("alarm").hidden = reply.done;
  };

  return ({ state, stream, controls_rig, authorised }) => {
    // A run that goes on may arm its laser again, so a disarmed laser alone confirms nothing.
    const over = state === "running" ? stream.activity === "idle" : ["finished", "stopped", "failed"].includes(state);
    const off = over && stream.laser === "disarmed";
    if (off) [unconfirmed, $("alarm").hidden] = [false, true];
    const [obstacle, certain] =
      state === "offline" ? ["no link: use the laser's stop", false]
      : stream?.activity === "replaying" && !controls_rig ? ["replay: no laser to stop", true]
      : !controls_rig ? ["view only: cannot stop", true]
      : !authorised ? ["no token: cannot stop", true]
      : [];
    $("stop").disabled = Boolean(certain);
    $("stop").classList.toggle("doubtful", Boolean(obstacle));
    const note = unconfirmed ? "not confirmed: try again" : off ? "the laser is off" : "laser and run";
    write($("stop-note"), waiting ? "stopping…" : (obstacle ?? note));
  };
}
