"""Running the flow on a schedule from this process, for `lvlingam serve`."""

import re
import signal
from datetime import timedelta
from pathlib import Path
from typing import Any

from lvlingam.flows.flow import discover  # before Prefect, whose defaults it sets

# isort: split
from prefect.client.schemas.schedules import CronSchedule
from prefect.schedules import Cron, Interval, Schedule
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from lvlingam.stages.errors import InputError

RESERVED = r"[/%&><]"  # Prefect refuses these in a name


def parse(cron: str | None, interval: int | None, timezone: str | None) -> Schedule | None:
    if cron is None:
        if timezone is not None:
            raise InputError("--timezone needs --cron")
        return None if interval is None else Interval(timedelta(seconds=interval))
    try:
        CronSchedule(cron=cron, timezone=timezone)
    except ValidationError as error:
        if error.errors()[0]["loc"][0] == "timezone":
            raise InputError(f"unknown time zone {timezone!r}; one is Europe/Paris") from None
        raise InputError(f'{cron!r} is no cron schedule; "0 6 * * *" is daily at 6:00') from None
    return Cron(cron, timezone=timezone)


def deployment_name(name: str | None, folder: Path) -> str:
    if name and re.search(RESERVED, name):
        raise InputError(f"the name {name!r} may not hold any of / % & > <")
    return name or re.sub(RESERVED, "-", folder.name)


def serve(name: str, schedule: Schedule | None, parameters: dict[str, Any]) -> None:
    """Until Ctrl-C, which also pauses the schedule."""
    # Only under Python's own handler does asyncio shut down in order, pausing included.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    discover.serve(
        name,
        schedule=schedule,
        parameters=parameters,
        limit=1,  # more would only wait for the folder's lock
        entrypoint_type=EntrypointType.MODULE_PATH,
        print_starting_message=False,
    )
