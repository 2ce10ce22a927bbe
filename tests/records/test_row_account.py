"""Every row is used, filtered or rejected, and copies count once."""

from helpers import Tables, checked, found, write


def test_every_row_is_accounted_for(tmp_path):
    segments = "segment_id,length_km,installed\n007,1,1990\n7a,-1,1990\n7b,x,1990\n,1,1990\n7c,1,199\n7d,0,5,1990\n12,1,1990\n007,1,1990\n007,2,1990\nTotal,5,\n"
    first = "incident_id,detected_at,segment_id\n1,2020-01-05,7\n2,2020-02-05,12.0\n3,2020-03-05,\n"
    second = "incident_id,detected_at,segment_id\n2,2020-02-05,12\n3,2020-03-05,12\n1,2020-06-06,007\n4,1980-01-01,12\n"
    run = checked(write(tmp_path, segments=segments, first=first, second=second))
    assert run["rejected"][["file", "row", "key"]].to_numpy().tolist() == [
        ["second.csv", 4, "conflict"],
        ["second.csv", 5, "before_laid"],
        *(["segments.csv", row, key] for row, key in enumerate(["bad_length", "bad_length", "empty"], start=3)),
        ["segments.csv", 7, "misaligned"],
        ["segments.csv", 10, "conflict"],
    ]
    counts = run["inputs"].set_index("file")[["rows_read", "rows_used", "rows_filtered", "rows_rejected"]]
    assert counts.to_numpy().tolist() == [[3, 2, 1, 0], [4, 1, 1, 2], [10, 3, 2, 5]]
    assert run["marts"].failure_records.failures["pipe"].tolist() == [-1, 0, 1, 1]
    assert run["marts"].failure_records.pipes["segment_id"].tolist() == ["007", "12", "7a", "7b", "7c"]
    assert (
        run["inputs"]["rejected_km"].tolist() == [0, 0, 3] and "3 km" in found(run, "size_rejected")["message"].item()
    )
    assert len(found(run, "conflicting_copy")) == 2 and len(found(run, "id_joined")) == 1


def test_an_open_repair_gives_way_to_its_closed_copy(tmp_path):
    header = "incident_id,started_at,restored_at\n"
    run = Tables(
        write(tmp_path, a=header + "1,2026-06-29 10:00,\n", b=header + "1,2026-06-29 10:00,2026-06-29 15:00\n")
    )
    assert run["repairs"]["upper_hours"].tolist() == [5] and run["rejected"].empty


def test_nodes_spelt_two_ways_are_pointed_out(tmp_path):
    run = checked(write(tmp_path, segments="segment_id,from_node,to_node,length_km\n1,A,ТК2,1\n2,тк N 2,B,1\n"))
    assert "«тк N 2», «ТК2»" in found(run, "node_spelling")["message"].item()
