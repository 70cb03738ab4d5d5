"""The scheduler: APScheduler wakes a thread for each job, which tries until the job is no longer due."""

import logging
import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from forecomb_db.errors import ForecombError, JobBusyError
from forecomb_db.job.schedule import Timetable
from forecomb_db.job.spec import JobSpec
from forecomb_db.runner.scheduler.child import STOP_SECONDS
from forecomb_db.runner.scheduler.due import is_due, timetable_of
from forecomb_db.runner.scheduler.heartbeat import Heartbeat
from forecomb_db.runner.scheduler.process import RunProcess
from forecomb_db.runner.webhook import report, report_outage
from forecomb_db.store.location import Location
from forecomb_db.store.lock import job_lock, open_runs

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 10.0, 3600.0
BUSY_SECONDS = 10.0
HEARTBEAT_SECONDS = 15.0
WAITING_NOTICE_SECONDS = 600.0
RUNS_AT_ONCE = max(4, os.cpu_count() or 1)


def retry_delay(failures: int) -> float:
    return min(FIRST_RETRY_SECONDS * 2 ** min(failures - 1, 20), LONGEST_RETRY_SECONDS)


class _Ticks(BaseTrigger):
    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return self._timetable.after(previous_fire_time or now)


class Scheduler:
    def __init__(self, location: Location, jobs: Sequence[JobSpec], workers: int | None) -> None:
        self._heartbeat = Heartbeat(location, [job.name for job in jobs])
        self._stopping = threading.Event()
        slots = threading.Semaphore(RUNS_AT_ONCE)
        self._keepers = [_Keeper(location, job, workers, slots, self._stopping) for job in jobs]
        # However late a tick is noticed it counts, and those that piled up count once.
        self._timer = BackgroundScheduler(
            timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True}
        )
        self._last_beat = time.monotonic()

    @property
    def alive(self) -> bool:
        beating = time.monotonic() - self._last_beat < 10 * HEARTBEAT_SECONDS
        return beating and all(keeper.is_alive() for keeper in self._keepers)

    def start(self) -> None:
        for keeper in self._keepers:
            self._timer.add_job(keeper.wake.set, _Ticks(timetable_of(keeper.job)))
        # This also makes the timer look at the clock, which may have jumped while the machine slept.
        self._timer.add_job(self._beat, "interval", seconds=HEARTBEAT_SECONDS)
        self._heartbeat.beat()
        self._timer.start()
        for keeper in self._keepers:
            keeper.start()

    def close(self) -> None:
        """Stop the runs that are under way. What they have not committed stays pending."""
        self._stopping.set()
        if self._timer.running:
            self._timer.pause()
        for end, patience in ((RunProcess.stop, STOP_SECONDS), (RunProcess.kill, STOP_SECONDS / 2)):
            deadline = time.monotonic() + patience
            for keeper in self._keepers:
                with keeper.launching:
                    if keeper.process is not None:
                        end(keeper.process)
                keeper.wake.set()
            for keeper in filter(threading.Thread.is_alive, self._keepers):
                keeper.join(deadline - time.monotonic())
        if self._timer.running:
            self._timer.shutdown()
            self._heartbeat.close()

    def _beat(self) -> None:
        self._last_beat = time.monotonic()
        if self.alive:
            self._heartbeat.beat()


class _Keeper(threading.Thread):
    """Looks after one job."""

    def __init__(
        self,
        location: Location,
        job: JobSpec,
        workers: int | None,
        slots: threading.Semaphore,
        stopping: threading.Event,
    ) -> None:
        super().__init__(name=f"job {job.name}", daemon=True)
        self.job, self.wake, self.launching = job, threading.Event(), threading.Lock()
        self.process: RunProcess | None = None
        self._location, self._workers, self._slots, self._stopping = location, workers, slots, stopping
        self._log = logging.LoggerAdapter(log, {"job": job.name})
        self._failures = 0
        self._outage_reported = False

    def run(self) -> None:
        while not self._stopping.is_set():
            pause = self._attempt()
            if not self._stopping.is_set():
                self.wake.wait(pause)
            self.wake.clear()

    def _attempt(self) -> float | None:
        """Returns the seconds until the next attempt, or None to wait for the next tick."""
        try:
            status = self._run_if_due()
        except Exception as error:
            self._log.error("%s", error, exc_info=not isinstance(error, ForecombError))
            status = ForecombError.exit_status
            self._outage_reported = self._outage_reported or report_outage(self.job, error)
        else:
            if self._outage_reported:
                report(self._location.url, self.job.name, self.job.webhook, after_outage=True)
            self._outage_reported = False
        if self._stopping.is_set():
            return None
        if status == JobBusyError.exit_status:
            # The other runner may yet fail, or may have begun before the tick.
            return BUSY_SECONDS
        now = datetime.now(UTC)
        tick = timetable_of(self.job).after(now)
        if status == 0:
            self._failures = 0
            self._log.info("The next run is at %s.", tick.isoformat(timespec="seconds"))
            return None
        self._failures += 1
        delay = retry_delay(self._failures)
        self._log.warning("Trying again in %.0f s.", min(delay, (tick - now).total_seconds()))
        return delay

    @contextmanager
    def _slot(self) -> Iterator[None]:
        since, patience = time.monotonic(), 0.0
        while not self._slots.acquire(timeout=patience):
            self._log.warning(
                "The job is due, and has waited %.0f s for one of the %d runs under way to end.",
                time.monotonic() - since,
                RUNS_AT_ONCE,
            )
            patience = WAITING_NOTICE_SECONDS
        try:
            yield
        finally:
            self._slots.release()

    def _run_if_due(self) -> int:
        # These two looks only save starting a process, which looks again under the job's lock.
        url = self._location.open()
        if not is_due(url, self.job):
            return 0
        if open_runs(url).get(self.job.name, (0, False))[1]:
            return JobBusyError.exit_status
        with self._slot():
            with self.launching:
                if self._stopping.is_set():
                    return 0
                self.process = RunProcess(url, self.job, self._workers)
            status = self.process.wait()
        if status < 0:
            self._log.warning("The run was killed by signal %d.", -status)
            with suppress(JobBusyError), job_lock(url, self.job.name) as lock:
                lock.close_dead_runs()
        return status
