import pytest

TABLE = "tag,core,training,sinr_0,sinr_1\n7,1,0,100,80\n3,1,0,10,1\n9,2,0,4,5\n"


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(TABLE)
    return path


def test_prints_the_optimum_in_the_tables_order(bsn, table):
    assert bsn("allocate", table).stdout == "tag,subchannel\n7,0\n3,1\n9,1\n"
    with_log = bsn("allocate", table, "--g", "log", "--solver", "lp")
    assert with_log.stdout == "tag,subchannel\n7,1\n3,0\n9,1\n"


def test_a_tie_is_finished_exactly_and_traced(bsn, table):
    table.write_text(TABLE.replace("10,1\n", "100,80\n"))
    trace = table.with_name("trace.csv")
    assert "2 of the tags: finished exactly" in bsn("allocate", table, "--trace", trace).stderr
    assert trace.read_text().startswith("core,iteration,nmae,misplaced_tags\n1,1,1,1\n")


def test_errors_name_lines_and_tags(bsn, table):
    table.write_text(TABLE.replace("9,2", "9,1"))
    refused = bsn("allocate", table, status=2)
    assert "line 2 (tag 7), line 3 (tag 3), line 4 (tag 9): 3 tags share core 1" in refused.stderr
    assert not refused.stdout


def test_the_trace_never_overwrites_the_table(bsn, table):
    bsn("allocate", table, "--trace", table, status=2)
    assert table.read_text() == TABLE
