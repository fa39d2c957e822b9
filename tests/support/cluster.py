"""A service in separate parts, as on a cluster, with every way that it can be hurt."""

import contextlib
import os
import resource
import secrets
import shutil
import subprocess
import time
from functools import partial

import fsspec
import psutil
import redis

from tailrace_workers.scheduling.broker import TASK, celery_app
from tests.support.processes import TAILRACE, Background, alive, environment, free_port, wait_for
from tests.support.servers import postgres_server, s3_server, start_redis

LEASE_SECONDS = 2
WORKERS = 2
BUCKET = "s3://bucket"


class Cluster:
    """Each fault is a method that does the harm, then restarts what an init system would."""

    FAULTS = (
        *("kill_worker", "kill_pool_child", "kill_api", "kill_broker", "kill_database"),
        *("freeze_and_thaw", "flush_broker", "deliver_twice", "fill_disk", "damage_checkpoints"),
        "move_home",
    )

    def __init__(self, folder, models, postgres, own_disk, s3=None):
        """With `s3` there are two workers, and each part has a home folder of its own."""
        self._disk, self._postgres, self._own_disk, self._s3 = folder, postgres, own_disk, s3
        self.workers = ("worker", "worker 2") if s3 else ("worker",)
        self._models, self._ports, self._parts = models, (free_port(), free_port()), {}
        self.home, self.url = folder / "home", f"http://127.0.0.1:{self._ports[0]}"
        self.broker_url, self.log = f"redis://127.0.0.1:{self._ports[1]}/0", ""
        self._seen, self.token = set(), secrets.token_hex(16)
        self.home.mkdir()

    @property
    def database_url(self):
        return self._postgres.url() if self._postgres else f"sqlite:///{self.home}/tailrace.db"

    def start(self, *names):
        settings = {"models": self._models, "lease_seconds": LEASE_SECONDS, "token": self.token}
        settings |= {"database_url": self.database_url, "broker_url": self.broker_url}
        settings |= {"storage_url": BUCKET} if self._s3 else {}
        commands = {"api": f"--port={self._ports[0]}"}
        commands["worker"] = f"--workers={WORKERS // len(self.workers)}"
        for name in names:
            kind, home = name.split()[0], self.home / name if self._s3 else self.home
            self._parts[name] = (
                start_redis(self._ports[1])
                if name == "broker"
                else Background(
                    [TAILRACE, kind, commands[kind]], environment(home=home, **settings)
                )
            )

    def stored_files(self):
        """Of jobs, in the home folder or else in the bucket, beside their ensembles."""
        if not self._s3:
            return [each for each in self.home.glob("jobs/*/*") if each.name != "ensemble"]
        return [each for each in self._bucket.find(f"{BUCKET}/jobs") if "/ensemble/" not in each]

    @property
    def _bucket(self):
        return fsspec.filesystem("s3", use_listings_cache=False, skip_instance_cache=True)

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
        children = []
        for part in (self._parts[name] for name in self.workers):
            children += wait_for(partial(part.descendants, "spawn_main"))
            self._seen.update(part.descendants())
        return children

    def kill_storage(self, rng):
        self._s3.kill()
        time.sleep(rng.uniform(1, 2 * LEASE_SECONDS))
        self._s3.start()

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
            self.kill("api", *self.workers)
            self.start("api", *self.workers)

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
        if self._s3:
            return [each for each in self.stored_files() if each.endswith("/state")]
        with contextlib.suppress(OSError):
            return [file for file in self.home.glob("jobs/*/*/state") if not file.parent.suffix]
        return []

    def damage_checkpoints(self, rng):
        for file in self.checkpoints():
            noise, is_lost = rng.randbytes(8), rng.random() < 0.5
            with contextlib.suppress(OSError):
                if self._s3:  # only lost, since writing could bring back one that was just freed
                    self._bucket.rm_file(file)
                elif is_lost:
                    file.unlink()
                else:
                    file.write_bytes(noise)

    def move_home(self, rng):
        self.stop(*self.workers, "api")
        wait_for(lambda: not self.survivors())
        self.home = self.home.rename(self._disk / f"home {rng.getrandbits(32)}")
        self.start("api", *self.workers)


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
def cluster(folder, models, database, bucket=False):
    with contextlib.ExitStack() as stack:
        postgres = stack.enter_context(postgres_server()) if database == "postgresql" else None
        own_disk = stack.enter_context(_small_disk(folder / "disk"))
        s3 = stack.enter_context(s3_server()) if bucket else None
        running = Cluster(folder / "disk", models, postgres, own_disk, s3)
        stack.callback(running.stop)
        running.start("broker", "api", *running.workers)
        try:
            yield running
        except AssertionError as error:
            error.add_note(running.last_words())
            raise
