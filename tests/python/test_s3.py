"""S3 tests against a real server on loopback, behind a proxy that injects faults. Clients get no other address."""

import io
import itertools
import json
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import bucket
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

NUMBERS = itertools.count()
NIGHTLY = "select {0}/lake --add {1} --previous {0}/out/s.parquet --out {0}/out/s.parquet"


@pytest.fixture(scope="module")
def server():
    with bucket.running() as proxy:
        yield proxy


class Store:
    """A new bucket. `put` also writes each file to the folder `local`, so that S3 and local runs can be compared."""

    def __init__(self, proxy):
        self.proxy, self.client, self.name = proxy, proxy.client(), f"bucket-{next(NUMBERS)}"
        self.url, self.environment = f"s3://{self.name}", proxy.environment()
        self.client.create_bucket(Bucket=self.name)

    def put(self, key, content, **options):
        path = Path("local", key)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content) if isinstance(content, str) else pq.write_table(content, path, **options)
        self.client.put_object(Bucket=self.name, Key=key, Body=path.read_bytes())

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def selection(self):
        return pq.read_table(io.BytesIO(self.get("out/s.parquet")))

    def call(self, *words, **variables):
        environment = {key: value for key, value in (self.environment | variables).items() if value is not None}
        done = subprocess.run(words, env=environment, capture_output=True, text=True, timeout=200)
        assert bucket.SECRET not in done.stdout + done.stderr
        return done

    def run(self, line, **variables):
        done = self.call(os.environ["HEATBALL"], *line.split(), "--json", "-q", **variables)
        assert done.returncode == 0, done.stderr
        # An answer's `inputs` name the files, and so differ between a bucket and a disk.
        return {key: value for key, value in json.loads(done.stdout).items() if key != "inputs"}

    def fails(self, line, status, words, **variables):
        done = self.call(os.environ["HEATBALL"], *line.split(), "-q", **variables)
        assert done.returncode == status and re.search(words, done.stderr), done.stderr

    def nightly(self, add=10, **variables):
        return self.run(NIGHTLY.format(self.url, add), **variables)


def rows(first, count=300, width=4):
    values = np.random.default_rng(first).normal(size=(count, width)).astype("f4")
    return pa.table({"id": range(first, first + count), "v": pa.FixedSizeListArray.from_arrays(values.ravel(), width)})


def error(status, code):
    return status, f"<Error><Code>{code}</Code><Message>{bucket.SECRET}</Message></Error>"


@pytest.fixture
def store(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    server.rule, server.log = lambda request: None, []
    store = Store(server)
    store.put("lake/day=1/part 0+1%é.parquet", rows(0))
    return store


def test_every_job_gives_what_it_gives_on_local_files(store):
    store.client.put_object(Bucket=store.name, Key="lake/", Body=b"")
    store.put("lake-old/part.parquet", rows(0))
    store.put("lake/_temporary/part.parquet", rows(0))
    store.put("labels/a (1).csv", "id,y\n" + "".join(f"{row},{row % 3}\n" for row in range(0, 600, 2)))
    for day in 1, 2:
        assert store.nightly() == store.run(NIGHTLY.format("local", 10))
        store.put("lake/day=2/part.parquet", rows(300)) if day == 1 else None
    assert store.get("out/s.parquet") == Path("local/out/s.parquet").read_bytes()
    for line, output in [
        ("estimate {0}/out/s.parquet --labels {0}/labels --label y --by day", None),
        (
            "select {0}/lake/**/*.parquet --budget 5 --skip {0}/labels/*.csv --out {0}/glob.parquet --cache cache",
            "glob.parquet",
        ),
        ("export {0}/out/s.parquet --unlabelled --labels {0}/labels/ --label y --out {0}/o.xlsx", "o.xlsx"),
        ("weigh {0}/lake/day=2 --rows {0}/ids.csv --out {0}/w.parquet", "w.parquet"),
    ]:
        store.put("ids.csv", "id\n301\n350\n")
        assert store.run(line.format(store.url)) == store.run(line.format("local"))
        assert output is None or store.get(output) == Path("local", output).read_bytes()
    store.fails(f"select {store.url}/lake --budget 5 --out {store.url}/lake/s.parquet", 2, "inside the input")


def test_a_text_pool_and_a_multipart_upload(store):
    store.put("pool.csv", "id,x\n" + "".join(f"{row},{row % 97}.5{' ' * 300}\n" for row in range(20_000)))
    assert store.run(f"select {store.url}/pool.csv --budget 5 --out a.parquet") == store.run(
        "select local/pool.csv --budget 5 --out b.parquet"
    )
    assert sum(request.sent for request in store.proxy.log) < 1.01 * Path("local/pool.csv").stat().st_size
    pq.write_table(rows(0, 140_000, 32), "wide.parquet")
    for out in f"{store.url}/points.parquet", "points.parquet":
        store.run(f"reduce wide.parquet --out {out}")
    assert store.get("points.parquet") == Path("points.parquet").read_bytes()
    assert any("partNumber=2" in request.path for request in store.proxy.log)


def test_pipeline_files_make_and_python(store, project):
    store.put("labels/all.csv", "id,y\n" + "".join(f"{row},4\n" for row in range(300)))
    Path("jobs").mkdir()
    Path("jobs/job.toml").write_text(f'input = "{store.url}/lake"\nbudget = 5\nout = "{store.url}/toml.parquet"\n')
    assert store.run("run jobs/job.toml")["selected"] == 5 and store.get("toml.parquet")

    settings = f"POOL = {store.url}/lake\nADD = 10\nOUT = {store.url}/out\nLABELS = {store.url}/labels\nLABEL = y\n"
    Path("Makefile").write_text(f"{settings}include {project}/pipelines/heatball.mk\n")
    assert (
        store.call("make", "estimate").returncode
        and not store.client.list_objects_v2(Bucket=store.name, Prefix="out/")["KeyCount"]
    )
    done = store.call("make", "export", "estimate", "report")
    assert done.returncode == 0 and store.get("out/to-label.csv").count(b"\n") == 11 and store.get("out/report.html"), (
        done.stderr
    )

    script = f"""import heatball, multiprocessing, pathlib
heatball.select(pathlib.Path("{store.url}/lake"), 7).save("{store.url}/py.parquet")
print(len(multiprocessing.get_context("fork").Pool(1).apply(heatball.load, ["{store.url}/py.parquet"])))"""
    assert store.call(sys.executable, "-c", script, PYTHONPATH=str(project / "python")).stdout == "7\n"
    assert sorted(os.listdir()) == ["Makefile", "jobs", "local"]


@pytest.mark.parametrize("keyed", [True, False])
def test_only_the_columns_in_use_are_downloaded_and_only_once(store, keyed):
    rng, table = np.random.default_rng(0), rows(0, 60_000, 16)
    table = table.append_column("text", pa.array([rng.bytes(200) for _ in range(len(table))]))
    store.put("big.parquet", table if keyed else table.drop_columns("id"), row_group_size=5000)
    store.run(f"select {store.url}/big.parquet --budget 20 --graph-rows 40000 --keep= --cache cache --out s.parquet")
    footer = pq.read_metadata("local/big.parquet").to_dict()
    used = sum(chunk["total_compressed_size"] for group in footer["row_groups"] for chunk in group["columns"][:-1])
    assert used <= sum(request.sent for request in store.proxy.log) < 1.1 * used
    assert len(store.proxy.log) < 40


def test_generated_ids_survive_a_move_to_s3_and_a_rewritten_object_is_detected(store):
    store.put("plain/a.parquet", rows(0).drop_columns("id"))
    store.run("select local/plain --budget 5 --out s.parquet")
    rerun = f"select {store.url}/plain --previous s.parquet --out s.parquet --budget"
    assert store.run(f"{rerun} 6")["left"] == store.run(f"{rerun} 7")["left"] == 0
    store.fails("select local/plain --previous s.parquet --out s.parquet --budget 8", 2, "--accept-changes")
    store.put("plain/a.parquet", rows(1).drop_columns("id"))
    store.fails(f"{rerun} 8", 2, "rewritten")


def test_listings_go_past_one_page_and_cost_no_request_for_each_file(store):
    body = io.BytesIO()
    pq.write_table(pa.table({"x": [1.0]}), body)
    for part in range(1050):
        store.client.put_object(Bucket=store.name, Key=f"many/day={part % 50}/{part}.parquet", Body=body.getvalue())
    assert store.run(f"select {store.url}/many --budget 5 --out s.parquet")["rows"] == 1050
    assert sum("list-type" in request.path for request in store.proxy.log) < 12


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/hoodie.properties", "metadata/00001-a.metadata.json"])
def test_lake_tables_are_refused(store, log):
    store.put(f"lake/{log}", "{}")
    for place in "", "/lake/day=1", "/lake/*/*.parquet":
        store.fails(f"select {store.url}{place} --budget 5 --out s.parquet", 2, "deleted rows")


@pytest.mark.parametrize("moment", ["GET", "HEAD"])
def test_an_object_that_changes_mid_run_is_noticed(store, moment):
    store.put("big.parquet", rows(0, 20_000))

    def replace(request):
        # Replace the object after its footer was read: before the next range (GET), or after the last one (HEAD).
        is_begun = any("range" in earlier.headers for earlier in store.proxy.log if earlier is not request)
        if is_begun and request.method == moment:
            store.put("big.parquet", rows(1, 20_000))

    store.proxy.rule = replace
    store.fails(f"select {store.url}/big.parquet --budget 5 --out s.parquet", 1, "changed while it was being read")
    assert not Path("s.parquet").exists()


@pytest.mark.parametrize("earlier", [0, 10])
def test_of_two_concurrent_reruns_one_succeeds_and_the_other_fails(store, earlier):
    if earlier:
        store.nightly(earlier)
    first = threading.Lock()
    # The second run starts and finishes while the proxy holds back the first run's PUT.
    store.proxy.rule = lambda request: request.method == "PUT" and first.acquire(blocking=False) and store.nightly(7)
    store.fails(NIGHTLY.format(store.url, 20), 1, "another run")
    assert len(store.selection()) == earlier + 7


def test_a_lost_reply_to_a_put_does_not_add_a_second_round(store):
    for round, add in (1, 10), (2, 5):
        first = threading.Lock()
        store.proxy.rule = lambda request, first=first: (
            request.method == "PUT" and first.acquire(blocking=False) and setattr(request, "cut", -1)
        )
        assert store.nightly(add)["round"] == store.nightly(add)["round"] == round
    assert len(store.selection()) == 15


def test_a_lost_reply_does_not_add_a_round_after_another_run_has_extended_the_selection(store):
    puts = itertools.count()

    def rule(request):
        turn = next(puts) if request.method == "PUT" else None
        request.cut = -1 if turn == 0 else None
        if turn == 1:
            store.nightly(3)

    store.proxy.rule = rule
    assert store.nightly(10)["round"] == 1 and len(store.selection()) == 13


def test_a_store_with_no_conditional_put_gets_a_notice(store):
    def refuse(request):
        if request.method == "PUT" and {"if-match", "if-none-match"} & set(request.headers):
            request.answer = error(501, "NotImplemented")

    def ignore(request):
        if request.method == "PUT":
            request.headers.pop("if-match", None)

    assert not store.nightly(1)["notices"]
    assert "no conditional put" in store.nightly(2, AWS_CONDITIONAL_PUT="disabled")["notices"][0]
    store.proxy.rule = refuse
    assert "no conditional put" in store.nightly(3)["notices"][0]
    # The header is signed, so it can be dropped only from requests that are not.
    public = {"Effect": "Allow", "Principal": "*", "Action": "s3:*", "Resource": f"arn:aws:s3:::{store.name}*"}
    store.client.put_bucket_policy(
        Bucket=store.name, Policy=json.dumps({"Version": "2012-10-17", "Statement": [public]})
    )
    store.proxy.rule = ignore
    assert "no conditional put" in store.nightly(4, AWS_SKIP_SIGNATURE="true")["notices"][0]
    assert len(store.selection()) == 10


@pytest.mark.parametrize(
    "fault",
    [
        ("answer", error(503, "SlowDown")),
        ("answer", error(429, "")),
        ("answer", error(500, "InternalError")),
        ("cut", 0.5),
        ("cut", -1),
    ],
)
def test_throttling_server_errors_and_cut_connections_are_retried(store, fault):
    store.proxy.rule = lambda request: len(store.proxy.log) % 2 and setattr(request, *fault)
    for add in 10, 5:
        assert store.nightly(add) == store.run(NIGHTLY.format("local", add))
    assert store.get("out/s.parquet") == Path("local/out/s.parquet").read_bytes()


def test_errors_name_the_remedy(store):
    select = f"select {store.url}/lake --budget 5 --out s.parquet"
    store.fails("select s3://absent/lake --budget 5 --out s.parquet", 2, "s3://absent/lake: there is no bucket absent")
    store.fails(
        "select local/lake --add 5 --previous s3://absent/s.parquet --out s3://absent/s.parquet", 2, "no bucket"
    )
    store.fails(select.replace("lake", "lak"), 2, "no such object or prefix")
    store.fails(select, 2, "AWS_REGION", AWS_REGION="us-west-2")
    store.fails(select, 2, "AWS_SECRET_ACCESS_KEY", AWS_SECRET_ACCESS_KEY=bucket.SECRET + "!")
    store.fails(select, 2, "AWS_ENDPOINT_URL is not a URL", AWS_ENDPOINT_URL=store.proxy.url.removeprefix("http://"))
    store.fails(f"{select} --cache {store.url}/cache", 2, "local folder")
    store.proxy.rule = lambda request: setattr(request, "answer", error(301, "PermanentRedirect"))
    store.fails(select, 2, "another region")
    # The proxy also acts as the instance metadata service, and answers that there is no role.
    store.proxy.rule = lambda request: setattr(request, "answer", (404, ""))
    store.fails(select, 2, "no AWS credentials", AWS_ACCESS_KEY_ID=None, AWS_SECRET_ACCESS_KEY="")
    assert store.proxy.log[-1].path.startswith("/latest/")


@pytest.mark.parametrize("denied", ["out/s.parquet", "labels"])
def test_denied_access_is_not_mistaken_for_a_missing_file(store, denied):
    store.nightly()
    before = store.get("out/s.parquet")
    store.proxy.rule = lambda request: (
        request.method != "PUT" and denied in request.path and setattr(request, "answer", error(403, "AccessDenied"))
    )
    export = f"export {store.url}/out/s.parquet --unlabelled --labels {store.url}/labels --label y --out o.csv"
    store.fails(export if denied == "labels" else NIGHTLY.format(store.url, 5), 2, "access is denied.*permission s3:")
    assert (
        store.get("out/s.parquet") == before
        and bucket.SECRET.encode() not in before
        and bucket.KEY.encode() not in before
    )


def test_the_docs_nightly_job_under_the_docs_permissions(store, project):
    page = (project / "docs/guides/s3.md").read_text().replace("my-bucket", store.name)
    script, policy = (re.search(rf"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("sh", "json"))
    role = store.proxy.client("sts").assume_role(
        RoleArn="arn:aws:iam::0:role/nightly", RoleSessionName="test", Policy=policy
    )["Credentials"]
    keys = {
        "AWS_ACCESS_KEY_ID": role["AccessKeyId"],
        "AWS_SECRET_ACCESS_KEY": role["SecretAccessKey"],
        "AWS_SESSION_TOKEN": role["SessionToken"],
    }
    store.put("job/labels/first.csv", "id,toxic\n" + "".join(f"{row},{row % 2}\n" for row in range(300)))
    done = store.call("sh", "-ec", script, PATH=f"{Path(os.environ['HEATBALL']).parent}:{os.environ['PATH']}", **keys)
    assert done.returncode == 0 and "95% interval" in done.stdout, done.stderr
    store.fails(
        f"select {store.url}/lake --budget 5 --out {store.url}/elsewhere.parquet", 2, "access is denied", **keys
    )


def answer_for(store, name, reply):
    """Gives this reply to every download of an object whose key has `name` in it."""
    store.proxy.rule = lambda r: setattr(r, "answer", reply if r.method == "GET" and name in r.path else None)


def test_a_refusal_is_reported_by_its_cause(store):
    store.put("lake/run.log.gz", "a log" * 50)
    answer_for(store, "run.log", error(403, "InvalidObjectState"))
    assert store.nightly()["rows"] == 300
    for code, words in ("InvalidObjectState", "archived"), ("AllAccessDisabled", "forbids"), ("KMS", "encryption key"):
        answer_for(store, "part", error(403, code))
        store.fails(NIGHTLY.format(store.url, 5), 2, words)


def listing(store, *keys):
    """Answers the listing of the lake with its real files and these, which MinIO itself would not store."""
    real = store.client.list_objects_v2(Bucket=store.name, Prefix="lake/")["Contents"]
    entries = sorted([(own["Key"], own["Size"], own["ETag"]) for own in real] + [(*key, '"e"') for key in keys])
    entry = "<Contents><Key>{}</Key><Size>{}</Size><ETag>{}</ETag><LastModified>2026-01-01T00:00:00Z</LastModified></Contents>"
    body = f"<ListBucketResult>{''.join(entry.format(*own) for own in entries)}</ListBucketResult>"
    is_lake = re.compile(r"prefix=lake(%2F|/)(&|$)").search
    store.proxy.rule = lambda request: setattr(request, "answer", (200, body) if is_lake(request.path) else None)


def test_odd_keys_in_a_listing(store):
    select = f"select {store.url}/lake --budget 5 --out s.parquet"
    listing(store, ("lake/day=2//part.parquet", 500))
    store.fails(select, 2, "lake/day=2//part.parquet")
    listing(store, ("lake/", 1), ("lake/day=1/", 1), ("lake/day=2/", 1))
    found = store.run(select)
    assert found["rows"] == 300 and not found["notices"]
    listing(store, ("lake/day=1", 500))
    found = store.run(select)
    assert found["rows"] == 300 and found["notice_codes"] == ["object-and-folder"]


def test_a_slow_but_steady_download_finishes(store):
    store.proxy.rule = lambda r: setattr(r, "seconds", 32 * (r.method == "GET" and "part" in r.path))
    store.put("small/part.csv", "id,x\n" + "".join(f"{row},{row % 7}\n" for row in range(300)))
    assert store.run(f"select {store.url}/small/part.csv --budget 5 --out s.parquet")["rows"] == 300


def test_profiles(store):
    secrets = json.dumps({"Version": 1, "AccessKeyId": bucket.KEY, "SecretAccessKey": bucket.SECRET})
    Path("secrets.json").write_text(secrets)
    keys = f"aws_access_key_id = {bucket.KEY}\naws_secret_access_key={bucket.SECRET}\n"
    Path("credentials").write_text(f"[default]\n{keys}\n# A comment\n[keys]\n{keys}")
    region = f"region = {bucket.REGION}\n"
    Path("config").write_text(
        f"[default]\n{region}[profile keys]\n{region}s3 =\n  region = wrong\n"
        f"[profile helper]\n{region}credential_process = cat 'secrets.json'\n"
        "[profile broken]\ncredential_process = head -c 99 secrets.json | tr -d }\n"
        "[profile work]\nsso_session = company\n"
    )
    variables = dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION"])
    variables |= {"AWS_CONFIG_FILE": "config", "AWS_SHARED_CREDENTIALS_FILE": "credentials"}
    for profile in None, "keys", "helper":
        assert store.nightly(AWS_PROFILE=profile, **variables)["rows"] == 300
    for profile, words in ("work", "export-credentials"), ("absent", "no AWS profile"), ("broken", "no credentials"):
        store.fails(NIGHTLY.format(store.url, 5), 2, words, AWS_PROFILE=profile, **variables)
