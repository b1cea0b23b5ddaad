"""A one-node Slurm of our own: its daemons run as the calling user, keep everything in one folder,
and listen on 127.0.0.1 alone. No command ever runs without SLURM_CONF, so none looks for another
cluster."""
import contextlib
import os
import pathlib
import pwd
import socket
import subprocess
import sys
import time

from product import run

CONFIGURATION = """
ClusterName=private
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=30
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
PlugStackConfig={folder}/plugstack.conf
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MessageTimeout=100
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=localhost Default=YES State=UP
"""


def wait_until(condition, what, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.2)


def free_ports():
    with socket.socket() as first, socket.socket() as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


def listening_addresses(pid):
    """The local address of each TCP socket on which the process listens."""
    owned = set()
    for descriptor in pathlib.Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            owned.add(os.readlink(descriptor))
    rows = [line.split() for table in pathlib.Path("/proc/net").glob("tcp*")
            for line in table.read_text().splitlines()[1:]]
    return [socket.inet_ntoa(int(row[1][:8], 16).to_bytes(4, sys.byteorder))
            if row[1][8] == ":" else row[1]
            for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in owned]


class Slurm:
    def __init__(self, folder):
        self.folder = folder
        self.daemons = {}
        self.environment = {"PATH": "/usr/bin:/bin:/usr/sbin", "HOME": str(folder),
                            "SLURM_CONF": str(folder / "slurm.conf")}

    def run(self, *command, **options):
        return run(*command, env=self.environment, **options)

    def start_daemon(self, name, *arguments):
        # Slurm binds to whatever the host's name resolves to, so the daemons are told another name.
        disguise = {"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_HOSTNAME": "localhost",
                    "NSS_WRAPPER_HOSTS": str(self.folder / "hosts")}
        with open(self.folder / f"{name}.log", "w") as log:
            self.daemons[name] = subprocess.Popen(
                [name, *arguments], env={**self.environment, **disguise}, cwd=self.folder,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def wait_for_daemons(self, condition, what):
        def check():
            for name, daemon in self.daemons.items():
                assert daemon.poll() is None, (self.folder / f"{name}.log").read_text()
            return condition()
        wait_until(check, what)

    def start(self):
        folder = self.folder
        controller_port, node_port = free_ports()
        (folder / "slurm.conf").write_text(CONFIGURATION.format(
            folder=folder, user=pwd.getpwuid(os.geteuid()).pw_name,
            controller_port=controller_port, node_port=node_port))
        (folder / "hosts").write_text("127.0.0.1 localhost\n")
        (folder / "munge.key").touch(mode=0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        for name in ("state", "spool"):
            (folder / name).mkdir()
        self.start_daemon("munged", "--foreground", f"--socket={folder}/munge.socket",
                          *(f"--{kind}-file={folder}/munge.{kind}"
                            for kind in ("key", "pid", "seed")))
        self.wait_for_daemons((folder / "munge.socket").exists, "munged listens")
        self.start_daemon("slurmctld", "-D")
        self.start_daemon("slurmd", "-D", "-N", "localhost")
        self.wait_for_daemons(self.is_idle, "the node is idle")

    def is_idle(self):
        return self.run("sinfo", "--noheader", "--format=%t", status=None).stdout == "idle\n"

    def wait_for_jobs(self):
        wait_until(lambda: not self.run("squeue", "--noheader").stdout, "the queue is empty")

    def stop(self):
        try:
            if len(self.daemons) == 3 and all(d.poll() is None for d in self.daemons.values()):
                self.run("scancel", "--partition=all")
                self.wait_for_jobs()
        finally:
            for daemon in reversed(self.daemons.values()):
                daemon.terminate()
                try:
                    daemon.wait(30)
                except subprocess.TimeoutExpired:
                    daemon.kill()
                    daemon.wait()
