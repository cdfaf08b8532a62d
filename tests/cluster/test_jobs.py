"""Job scripts as text, and the care of jobs against a make-believe queue system."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import pytest
from distributed import Security

from ectopy.cluster import jobs, queues
from ectopy.errors import EctopyError, InputError
from ectopy.studies.cluster import ClusterSettings
from ectopy.studies.study import load_study
from tests.cluster.harness import SMALL_OPTIONS, answers, finish, needs_jobqueue, wait_for

pytestmark = needs_jobqueue

ASKED = {"queue": "long", "account": "heart", "cores": 4, "walltime": "1-02:30:00"}
HEADERS = {
    "slurm": ("#SBATCH", "-p long|-A heart|--cpus-per-task=4|--mem=8G|-t 26:30:00"),
    "pbs": ("#PBS", "-q long|-A heart|-l select=1:ncpus=4:mem=8192MB|-l walltime=26:30:00"),
    "sge": ("#$", "-q long|-P heart|-pe smp 4|-l mem_free=2048M|-l h_rt=26:30:00"),
    "lsf": ("#BSUB", '-q long|-P "heart"|-n 4|-R "span[hosts=1]"|-W 26:30'),
}


def script(address="tls://127.0.0.1:1", **keys):
    settings = ClusterSettings(**{"system": "slurm", "memory": "8 GB"} | keys)
    return jobs.make_job(settings, settings.memory_bytes, address, "job0", {}).job_script()


def worker_command(text):
    return shlex.split(text.strip().splitlines()[-1])


@pytest.mark.parametrize("system", HEADERS)
def test_a_job_asks_for_what_the_study_says(system):
    text = script(system=system, directives=["--extra"], prologue=["module load python"], **ASKED)
    mark, wanted = HEADERS[system]
    assert {f"{mark} {line}" for line in [*wanted.split("|"), "--extra"]} <= set(text.splitlines())
    assert "\nmodule load python\n" in text
    command = " ".join(worker_command(text))
    assert "--nthreads 1" in command and "--nworkers 4" in command
    assert f"--lifetime {26 * 3600 + 20 * 60}s" in command


SITE = {
    "job-script-prologue": ["module load site"],
    "job-directives-skip": ["heart"],
    "worker-extra-args": ["--worker-port", "50000:50100"],
    "job-extra-directives": ["--site"],
}
OLD_NAMES = ("env-extra", "header-skip", "extra", "job-extra")


@pytest.mark.filterwarnings("ignore:.* has been renamed to:FutureWarning")
@pytest.mark.parametrize("names", [tuple(SITE), OLD_NAMES])
@pytest.mark.parametrize("system", HEADERS)
def test_a_sites_settings_are_merged_with_the_studys(system, names):
    own = {"directives": ["--own"], "prologue": ["module load own"], "skip_directives": ["long"]}
    site = dict(zip(names, SITE.values(), strict=True)) | {"python": "/site/python"}
    with dask.config.set({f"jobqueue.{system}.{key}": value for key, value in site.items()}):
        text = script(system=system, **own, **ASKED)
    mark, command = HEADERS[system][0], worker_command(text)
    assert f"\n{mark} --site\n{mark} --own\n" in text
    assert "\nmodule load site\nmodule load own\n" in text
    assert "heart" not in text and "long" not in text
    assert command[0] == "/site/python" and "--lifetime" in command
    assert command[-2:] == SITE["worker-extra-args"]


def test_a_dry_run_makes_no_folder_for_the_sites_logs(tmp_path):
    with dask.config.set({"jobqueue.slurm.log-directory": str(tmp_path / "logs")}):
        assert f"-o {tmp_path}/logs/" in jobs.job_script(ClusterSettings(system="slurm"), 2**31)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("key", [None, "-----BEGIN PRIVATE KEY-----\nmade up"])
def test_a_dry_run_names_the_sites_tls_files_and_shows_no_key(key):
    tls = {f"{role}.cert": "/my keys/both.pem" for role in ("worker", "scheduler", "client")}
    tls |= {"ca-file": "/ca.pem", "worker.key": key}
    with dask.config.set({f"distributed.comm.tls.{name}": value for name, value in tls.items()}):
        text = jobs.job_script(ClusterSettings(system="slurm"), 2**31)
    command = worker_command(text)
    assert "tls://SCHEDULER:0" in command and "made up" not in text
    assert key or command[-4:] == ["--tls-ca-file", "/ca.pem", "--tls-cert", "/my keys/both.pem"]


LISTINGS = {  # job 1 runs, 2 waits, 3 never will, and 4 is gone
    "slurm": "1 None\n2 Priority\n3 launch failed requeued held",
    "sge": """job-ID  prior   name   user state submit/start at     queue   slots
-----------------------------------------------------------------------
      1 0.55500 ectopy Eve  r     01/02/2025 10:00:00 all.q@E 1
      2 0.00000 ectopy Eve  qw    01/02/2025 10:00:00         1
      3 0.55500 ectopy Eve  Eqw   01/02/2025 10:00:00         1""",
    "pbs": """Job ID   Username Queue Jobname SessID NDS TSK Memory Time  S Time
1.head   eve      C     ectopy  123    1   1   2gb    01:00 R 00:01
2.head   eve      C     ectopy  --     1   1   2gb    01:00 Q --
3.head   eve      C     ectopy  124    1   1   2gb    01:00 C --""",
    "lsf": """JOBID USER STAT QUEUE FROM_HOST EXEC_HOST JOB_NAME SUBMIT_TIME
1     eve  RUN  long  head      node      ectopy   Jan  2 10:00
2     eve  PEND long  head                ectopy   Jan  2 10:00
3     eve  EXIT long  head      node      ectopy   Jan  2 10:00""",
}


@pytest.mark.parametrize(
    ("system", "answer", "ended"),
    [
        *((system, f"echo '{listing}'", "34") for system, listing in LISTINGS.items()),
        ("lsf", "echo No unfinished job found >&2; exit 255", "1234"),
        ("lsf", "echo LSF is down. Please wait >&2; exit 255", ""),
    ],
)
def test_jobs_that_will_never_run_count_as_ended(system, answer, ended, tmp_path, monkeypatch):
    for name in ("squeue", "qstat", "bjobs"):
        program(tmp_path, name, answer)
    monkeypatch.setenv("PATH", str(tmp_path))
    states = jobs.job_states(system, list("1234"))
    assert [number for number, state in states.items() if state.ended] == list(ended)


def program(folder, name, body):
    (folder / name).write_text(f"#!/bin/sh\n{body}\n")
    (folder / name).chmod(0o755)


def test_a_long_lsf_job_number_is_not_cut(queue, tmp_path):
    listing = 'case " $* " in *" -w "*) echo 12345678 eve PEND;; *) echo "*345678 eve PEND";; esac'
    program(tmp_path, "bjobs", listing)
    assert not jobs.job_states("lsf", ["12345678"])["12345678"].ended


@pytest.mark.parametrize(
    ("state", "details", "ended", "hopeless"),
    [
        (
            "H",
            "Hold_Types = s\n comment = job held, too many fa\n\tiled attempts to run",
            True,
            True,
        ),
        ("H", "Hold_Types = s", True, False),
        ("H", "Hold_Types = u", False, False),
        ("H", "Hold_Types = s\n depend = afterok:7", False, False),
        ("Q", "comment = Can Never Run: Insufficient amount of resource: ncpus", False, True),
        ("Q", "comment = Not Running: Insufficient amount of resource: ncpus", False, False),
    ],
)
def test_a_held_or_waiting_pbs_job_gives_its_reason(
    queue, tmp_path, state, details, ended, hopeless
):
    row = f"8.head eve long ectopy -- 1 1 2gb 01:00 {state} --"
    program(tmp_path, "qstat", f"if [ $1 = -f ]; then echo '{details}'; else echo '{row}'; fi")
    [job] = jobs.job_states("pbs", ["8"]).values()
    assert (job.ended, job.hopeless) == (ended, hopeless) and job.reason


SMALL_SITE = {
    "pbs.resource-spec": "select=1:ncpus=1:mem=4GB",
    "slurm.job-cpu": 1,
    "slurm.job-mem": "4G",
    "lsf.ncpus": 1,
    "lsf.mem": 4 * 10**9,
    "sge.resource-spec": "mem_free=1G",
    "slurm.job-extra-directives": ["--cpus-per-task=1", "--mem=4G", "-t 5"],
    "pbs.job-extra-directives": ["-l select=1:ncpus=1"],
    "lsf.job-extra-directives": ["-n 1"],
    "sge.job-extra-directives": ["-pe smp 1"],
}


@pytest.mark.parametrize("system", HEADERS)
def test_the_studys_size_prevails_over_the_sites(system):
    plain = script(system=system, **ASKED)
    with dask.config.set({f"jobqueue.{key}": value for key, value in SMALL_SITE.items()}):
        assert script(system=system, **ASKED) == plain


@pytest.mark.parametrize(
    ("site", "asked"),
    [
        ("select=2:ncpus=1:model=bro:mem=1GB", "select=1:ncpus=4:mem=8192MB:model=bro"),
        ("nodes=1:ppn=1:fast,mem=4gb,gres=x", "nodes=1:ppn=4:fast,mem=8192MB,gres=x"),
    ],
)
def test_a_sites_kind_of_pbs_node_is_kept(site, asked):
    with dask.config.set({"jobqueue.pbs.resource-spec": site}):
        assert f"#PBS -l {asked}\n" in script(system="pbs", **ASKED)


def test_a_python_path_stays_one_word():
    python = "/my env/$(touch x)/python"
    assert worker_command(script(python=python))[0] == python


@pytest.mark.parametrize(
    "keys",
    [
        {"queue": "a\nrm x"},
        {"queue": "a\n"},
        {"account": "$(id)"},
        {"directives": ["--x\nrm x"]},
        {"log_directory": "/my logs"},
        {"walltime": "30:00"},
        {"walltime": "00:00:20"},
        {"memory": "16"},
        {"memory": "16 MB"},
        {"host": "127.0.0.1", "interface": "lo"},
    ],
)
def test_values_that_would_spoil_a_job_script_are_refused(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        load_study(cluster={"system": "slurm"} | keys)


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """sbatch, scancel and squeue that only keep a list; their jobs never start."""
    listed = tmp_path / "listed"
    listed.mkdir()
    programs = {
        "sbatch": f"echo $$ | tee {listed}/$$",
        "scancel": f"rm {listed}/$1",
        "squeue": f"ls {listed}",
    }
    for name, body in programs.items():
        program(tmp_path, name, body)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(queues, "POLL_S", 0.5)
    monkeypatch.chdir(tmp_path)
    return listed


def pool(**keys):
    return queues.queue_workers(ClusterSettings(system="slurm", host="127.0.0.1", **keys), 2**30)


@pytest.mark.parametrize(("adaptive", "at_first", "at_last"), [(True, 3, 1), (False, 5, 5)])
def test_adaptive_jobs_follow_the_tasks_left(queue, adaptive, at_first, at_last):
    def settles(tasks_left, count):
        workers.tend(tasks_left)
        return len(list(queue.iterdir())) == count

    with pool(jobs=5, cores=4, adaptive=adaptive) as workers:
        wait_for(lambda: settles(10, at_first), 20)
        wait_for(lambda: settles(3, at_last), 20)
    assert not list(queue.iterdir())


def test_jobs_that_keep_ending_without_a_worker_stop_the_run(queue):
    def vanish():
        for job in queue.iterdir():
            job.unlink()
        workers.tend(10)

    with pytest.raises(EctopyError, match="3 jobs ended before a worker"), pool() as workers:
        wait_for(vanish, 30)


def test_a_job_that_can_never_start_stops_the_run_with_the_reason(queue, tmp_path):
    program(tmp_path, "squeue", f"for job in $(ls {queue}); do echo $job PartitionTimeLimit; done")
    with pytest.raises(EctopyError, match=r"PartitionTimeLimit.*walltime"), pool() as workers:
        wait_for(lambda: workers.tend(10), 30)
    assert not list(queue.iterdir())


@pytest.mark.parametrize("answer", ["Submitted batch job $$ on cluster far", '"$$;far"'])
def test_a_job_is_followed_to_the_cluster_that_took_it(queue, tmp_path, answer):
    asked = tmp_path / "asked"
    program(tmp_path, "sbatch", f"touch {queue}/$$; echo {answer}")
    program(tmp_path, "scancel", f'[ "$1" = --clusters=far ] && rm {queue}/$2')
    listing = f'case "$*" in *--clusters=far*) echo CLUSTER: far; ls {queue};; esac; touch {asked}'
    program(tmp_path, "squeue", listing)
    with pool() as workers:
        wait_for(lambda: workers.tend(10) or asked.exists(), 30)
        assert len(list(queue.iterdir())) == 1
    assert not list(queue.iterdir())


def test_a_jobs_keys_are_in_private_files_that_go_with_the_run(queue, tmp_path):
    program(tmp_path, "sbatch", f'cp "$1" {tmp_path}/job.sh; env >>{tmp_path}/job.env; echo 1')
    with pool(log_directory=str(tmp_path / "logs")) as workers:
        workers.tend(1)
        command = worker_command((tmp_path / "job.sh").read_text())
        ca, cert, key = (
            command[command.index(f"--tls-{n}") + 1] for n in ("ca-file", "cert", "key")
        )
        assert [Path(one).stat().st_mode & 0o077 for one in (key, Path(key).parent)] == [0, 0]
        own = Security(tls_ca_file=ca, tls_client_cert=cert, tls_client_key=key)
        assert answers(workers.client.scheduler.address, own)
    assert not any("PRIVATE KEY" in file.read_text() for file in tmp_path.glob("job.*"))
    assert not list((tmp_path / "logs").iterdir())


def test_a_job_scripts_exports_give_dask_the_workers_settings():
    script = jobs.job_script(ClusterSettings(system="slurm"), 2**31)
    exports = [line for line in script.splitlines() if line.startswith("export ")]
    shown = subprocess.run(
        ["sh", "-ec", "\n".join([*exports, "env"])], capture_output=True, text=True, check=True
    )
    variables = dict(line.partition("=")[::2] for line in shown.stdout.splitlines())
    config = dask.config.collect_env(variables)
    for key, value in jobs.WORKER_CONFIG.items():
        assert dask.config.get(key, config=config) == value


@pytest.mark.slow
@pytest.mark.parametrize("one_file", [False, True])
def test_dasks_tls_settings_reach_the_scheduler_and_the_jobs(runs, queue, tmp_path, one_file):
    if not shutil.which("openssl"):
        pytest.skip("openssl is absent")
    key, cert = tmp_path / "key.pem", tmp_path / "cert.pem"
    request = shlex.split("openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test")
    subprocess.run([*request, "-keyout", key, "-out", cert], check=True, capture_output=True)
    both = tmp_path / "key and cert.pem"
    both.write_text(key.read_text() + cert.read_text())
    tls = {"CA_FILE": cert}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        tls |= {f"{role}__CERT": both} if one_file else {f"{role}__KEY": key, f"{role}__CERT": cert}
    env = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": str(path) for name, path in tls.items()}
    submitted = tmp_path / "job.sh"
    (tmp_path / "sbatch").write_text(f'#!/bin/sh\ncp "$1" job.new; mv job.new {submitted}; echo 1')
    study = tmp_path / "study.toml"
    study.write_text('[cluster]\nsystem = "slurm"\nhost = "127.0.0.1"')

    process = runs.start(study, *SMALL_OPTIONS, env=env)
    wait_for(submitted.exists)
    assert worker_command(submitted.read_text())[0] == sys.executable
    assert str(both if one_file else cert) in worker_command(submitted.read_text())
    runs.spawn(["sh", submitted], runs.stand_in())  # knows the certificates from its script alone
    assert "Scheduler: tls://127.0.0.1" in finish(process)
    runs.assert_whole()
