// The processing settings, and saving them with the mask.
import { command } from "./api.js";
import { $, element, forgetEdit, isPressed, mirror } from "./dom.js";

// Anything else goes as typed, for the server to say what is wrong with it.
function numbers(text) {
  const parts = text.split(/[x×]/i).map((part) => (part.trim() ? Number(part) : NaN));
  return parts.every(Number.isFinite) ? (parts.length > 1 ? parts : parts[0]) : text;
}

const FIELDS = { window: numbers, step: numbers, max_displacement: numbers, preset: String, uncertainty: String };

async function save(overwrite) {
  const reply = await command("save", { name: $("save-name").value.trim(), overwrite });
  $("replace").hidden = reply.status !== 409;
}

export function processingControls() {
  for (const [name, parse] of Object.entries(FIELDS)) {
    $(name).onchange = async () => {
      await command("settings", { piv: { [name]: parse($(name).value) } });
      forgetEdit($(name));
    };
  }
  $("normalise").onclick = () => command("settings", { piv: { normalise: !isPressed($("normalise")) } });
  $("save-form").onsubmit = (event) => (event.preventDefault(), save(false));
  $("replace").onclick = () => save(true);
  $("save-name").oninput = () => ($("replace").hidden = true);

  return ({ piv, authorised }) => {
    $("processing").disabled = $("masking").disabled = !authorised;
    if (!piv) return;
    const method = piv.uncertainty ?? "none", methods = $("uncertainty");
    if (![...methods.options].some((option) => option.value === method)) methods.append(element("option", "", method));
    for (const name of Object.keys(FIELDS)) mirror($(name), [piv[name] ?? "none"].flat().join("×"));
    $("normalise").setAttribute("aria-pressed", piv.normalise);
  };
}
