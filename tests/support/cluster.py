"""A service in separate parts, as on a cluster, with every way that it can be hurt."""

import contextlib
import os
import resource
import shutil
import subprocess
import time

import psutil
import redis

from tailrace_workers.scheduling.broker import TASK, celery_app
from tests.support.processes import TAILRACE, Background, alive, environment, free_port, wait_for
from tests.support.servers import postgres_server, start_redis

LEASE_SECONDS = 2
WORKERS = 2


class Cluster:
    """Each fault is a method that does the harm, then restarts what an init system would."""

    FAULTS = (
        *("kill_worker", "kill_pool_child", "kill_api", "kill_broker", "kill_database"),
        *("freeze_and_thaw", "flush_broker", "deliver_twice", "fill_disk", "damage_checkpoints"),
        "move_home",
    )

    def __init__(self, folder, models, postgres, own_disk):
        self._disk, self._postgres, self._own_disk = folder, postgres, own_disk
        self._models, self._ports, self._parts = models, (free_port(), free_port()), {}
        self.home, self.url = folder / "home", f"http://127.0.0.1:{self._ports[0]}"
        self.broker_url, self.log = f"redis://127.0.0.1:{self._ports[1]}/0", ""
        self._seen = set()
        self.home.mkdir()

    @property
    def database_url(self):
        return self._postgres.url() if self._postgres else f"sqlite:///{self.home}/tailrace.db"

    def start(self, *names):
        settings = {"home": self.home, "models": self._models, "lease_seconds": LEASE_SECONDS}
        env = environment(database_url=self.database_url, broker_url=self.broker_url, **settings)
        commands = {"api": f"--port={self._ports[0]}", "worker": f"--workers={WORKERS}"}
        for name in names:
            self._parts[name] = (
                start_redis(self._ports[1])
                if name == "broker"
                else Background([TAILRACE, name, commands[name]], env)
            )

    def kill(self, *names):
        for name in names:
            part = self._parts[name]
            self._seen.update(part.descendants())
            part.popen.kill()
            part.popen.wait()
            self.stop(name)

    def stop(self, *names):
        for name in names or [*self._parts][::-1]:
            part = self._parts.pop(name)
            self._seen.update(part.descendants())
            part.popen.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                part.popen.wait(30)
            self.log += part.output * (name != "broker")
            part.__exit__()

    def last_words(self):
        return "\n".join(
            f"The {name} said:\n{part.output[-3000:]}" for name, part in self._parts.items()
        )

    def survivors(self):
        """Of all the processes that a killed or stopped part had started."""
        return [each for each in self._seen if alive(each)]

    def pool(self):
        children = wait_for(lambda: self._parts["worker"].descendants("spawn_main"))
        self._seen.update(self._parts["worker"].descendants())
        return children

    def kill_worker(self, rng):
        self.kill("worker")
        self.start("worker")

    def kill_pool_child(self, rng):
        with contextlib.suppress(psutil.NoSuchProcess):
            rng.choice(self.pool()).kill()

    def kill_api(self, rng):
        self.kill("api")
        self.start("api")

    def kill_broker(self, rng):
        self.kill("broker")
        time.sleep(rng.uniform(0, 1))
        self.start("broker")

    def kill_database(self, rng):
        """SQLite lives in the processes that use it."""
        if self._postgres:
            self._postgres.kill()
            self._postgres.start()
        else:
            self.kill("api", "worker")
            self.start("api", "worker")

    def freeze_and_thaw(self, rng):
        with contextlib.suppress(psutil.NoSuchProcess):
            (child := rng.choice(self.pool())).suspend()
            time.sleep(LEASE_SECONDS + rng.uniform(0.6, 1.2))
            child.resume()

    def flush_broker(self, rng):
        with redis.Redis.from_url(self.broker_url) as client:
            for _ in range(20):
                client.flushall()
                time.sleep(0.02)

    def deliver_twice(self, rng):
        """Every message is the same, so any that is sent again is a duplicate."""
        with celery_app(self.broker_url, set_as_current=False) as app:
            for _ in range(30):
                app.send_task(TASK, ignore_result=True)

    def fill_disk(self, rng):
        """Without the right to mount a small one, every write of the workers fails instead."""
        seconds, filler = rng.uniform(0.5, 1.5), self._disk / "filler"
        if self._own_disk:
            with contextlib.suppress(OSError), filler.open("wb", buffering=0) as file:
                until = time.monotonic() + seconds
                while time.monotonic() < until:  # whatever is freed is filled again
                    with contextlib.suppress(OSError):
                        file.write(bytes(2**20))
                        continue
                    time.sleep(0.005)
            filler.unlink(missing_ok=True)
            return
        children, unlimited = self.pool(), resource.RLIM_INFINITY
        for most in (1, unlimited):
            for child in children:
                with contextlib.suppress(psutil.Error):
                    child.rlimit(resource.RLIMIT_FSIZE, (most, unlimited))
            time.sleep(seconds * (most == 1))

    def checkpoints(self):
        with contextlib.suppress(OSError):
            return [file for file in self.home.glob("jobs/*/*/state") if not file.parent.suffix]
        return []

    def damage_checkpoints(self, rng):
        for file in self.checkpoints():
            with contextlib.suppress(OSError):
                rng.choice([file.unlink, lambda: file.write_bytes(rng.randbytes(8))])()  # noqa: B023

    def move_home(self, rng):
        self.stop("worker", "api")
        wait_for(lambda: not self.survivors())
        self.home = self.home.rename(self._disk / f"home {rng.getrandbits(32)}")
        self.start("api", "worker")


@contextlib.contextmanager
def _small_disk(folder):
    """Yields whether `folder` could be given a file system of its own."""
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=256m", "none", folder]
    mounted = os.geteuid() == 0 and shutil.which("mount") and not subprocess.call(mount)
    try:
        yield bool(mounted)
    finally:
        if mounted:
            subprocess.call(["umount", "--lazy", folder])


@contextlib.contextmanager
def cluster(folder, models, database):
    with contextlib.ExitStack() as stack:
        postgres = stack.enter_context(postgres_server()) if database == "postgresql" else None
        own_disk = stack.enter_context(_small_disk(folder / "disk"))
        running = Cluster(folder / "disk", models, postgres, own_disk)
        stack.callback(running.stop)
        running.start("broker", "api", "worker")
        try:
            yield running
        except AssertionError as error:
            error.add_note(running.last_words())
            raise
