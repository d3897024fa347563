"""One run from an input to a run folder, whichever runner calls the stages."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from lvlingam import report
from lvlingam.flows import sequence
from lvlingam.flows.intake import screen
from lvlingam.flows.passes.cluster import check_address
from lvlingam.flows.runners.checkpointed import CheckpointedRunner
from lvlingam.flows.server.credentials import restored
from lvlingam.stages.errors import InputError
from lvlingam.stages.findings.record import Findings
from lvlingam.stages.settings import Knowledge, Settings
from lvlingam.storage import results
from lvlingam.storage.folder import RunFolder
from lvlingam.storage.inputs import ReadOptions, open_table
from lvlingam.storage.inputs.table import Table
from lvlingam.storage.inputs.weights import weighted


@dataclass(frozen=True)
class Job:
    data: str
    folder: RunFolder
    reading: ReadOptions
    settings: Settings
    scheduler: str | None

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> "Job":
        """From the flow's parameters or the command line's. What is left empty has its default."""
        given = {
            name: value
            for name, value in restored(parameters).items()
            if value not in (None, "", [], ())
        }
        for name in ("data", "out"):
            if name not in given:
                raise InputError(f"{name} must be a path, and is empty")
        for name in ("out", "truth"):
            if "://" in str(given.get(name)):
                raise InputError(f"{name} must be a path on this machine, not a URL")
        data, reading, truth = given["data"], ReadOptions.among(given), None
        if "truth" in given:
            from lvlingam.storage.simulated import read_truth  # which imports pandas

            aside = [given[name] for name in ("group", "time", "weights") if name in given]
            truth = read_truth(Path(given["truth"]), open_table(data, reading, aside).columns)
        settings = Settings.among(given, knowledge=Knowledge.among(given), truth=truth)
        return cls(data, RunFolder(given["out"]), reading, settings, given.get("scheduler"))

    def check(self) -> None:
        """Raise for whatever is wrong that shows sooner than a Prefect server starts."""
        self.folder.check()
        table = self._open()
        sequence.check(table, self.settings)
        if self.scheduler:
            check_address(self.scheduler)
        if table.small:
            screen(table, self.settings)
        self.folder.claim()

    def run(self, runner: type[CheckpointedRunner] = CheckpointedRunner) -> Findings:
        """Run the stages that have no checkpoint, and publish the result in the folder."""
        self.folder.check()
        table = self._open()
        sequence.check(table, self.settings)
        run = runner(self.settings, self.folder, scheduler=self.scheduler)
        with self.folder.locked(waiting=run.log) as waited:
            if waited:  # the data may have changed meanwhile
                table = self._open()
            findings = sequence.discover(table, run, self._previous())
            findings = replace(findings, reading=self.reading.record(table.width))
            record = {
                "finished": datetime.now(UTC).isoformat(timespec="seconds"),
                "checkpoints": run.checkpoints,
                "pieces": sorted(set(run.pieces)),
            }
            results.publish(self.folder, findings, report.files(findings), record)
        run.show_result(findings)
        return findings

    def _open(self) -> Table:
        table = open_table(self.data, self.reading, self.settings.aside)
        return weighted(table, self.settings.weights)

    def _previous(self) -> tuple[str, Findings] | None:
        for entry in reversed(results.history(self.folder)):
            if previous := entry.findings():
                return entry.id, previous
        return None
