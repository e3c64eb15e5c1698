"""A campaign with its rig, checked and planned."""

from dataclasses import dataclass
from pathlib import Path

from ..core.errors import InputError
from ..core.store.text import read_text
from .campaign import Campaign, parse_campaign
from .rig import Rig, parse_rig
from .timing_plan import TimingPlan, plan_timing


@dataclass(frozen=True)
class Experiment:
    campaign: Campaign
    campaign_text: str
    rig: Rig
    rig_text: str
    rig_path: Path
    plans: dict[float, TimingPlan]  # by the Δt asked for


def load_experiment(path: Path) -> Experiment:
    """From a campaign file. No device is touched."""
    campaign_text = read_text(path)
    if "[timing]" in campaign_text.splitlines():
        raise InputError(f"{path} describes a rig. Give the campaign file, which names its rig.")
    campaign = parse_campaign(campaign_text, path)
    rig_path = path.parent / campaign.rig
    if not rig_path.is_file():
        raise InputError(f"{path}: rig: there is no file {rig_path}. Correct the path.")
    rig_text = read_text(rig_path)
    rig = parse_rig(rig_text, rig_path)
    try:
        plans = {dt: plan_timing(rig, dt, campaign.rate) for dt in campaign.dt}
    except InputError as error:
        raise InputError(f"{path} cannot run on {rig_path}: {error}") from None
    return Experiment(campaign, campaign_text, rig, rig_text, rig_path, plans)
