"""Reference: pyarrow, which shares no code with our writer."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from monitoring.records.parquet import write_parquet

AWKWARD_NAMES = ["100%b", "<blank>", "Liège/東京", "a.b", "x" * 300]


@pytest.mark.parametrize("columns", [0, 13, 14, 150])  # Thrift writes a list of 15 or more in another way
@pytest.mark.parametrize("group_rows", [[], [1], [63, 64, 2000], [2] * 15])
def test_pyarrow_reads_every_bit_and_finds_the_checksums_right(tmp_path, columns, group_rows):
    names = ["time_s", *[*AWKWARD_NAMES, *map(str, range(columns))][:columns]]
    bits = np.random.default_rng(0).integers(-(2**63), 2**63, (sum(group_rows), 1 + columns))  # NaNs among them
    groups = [(rows[:, 0], rows[:, 1:].view(float)) for rows in np.split(bits, np.cumsum(group_rows, dtype=int))[:-1]]
    write_parquet(tmp_path / "table", names, groups)

    with pq.ParquetFile(tmp_path / "table", page_checksum_verification=True) as file:
        table = file.read()
        assert [file.metadata.row_group(k).num_rows for k in range(file.num_row_groups)] == group_rows
        assert file.metadata.num_rows == sum(group_rows)
    assert table.schema == pa.schema(zip(names, [pa.int64(), *[pa.float64()] * columns], strict=True))
    np.testing.assert_array_equal(np.column_stack([column.to_numpy().view(np.int64) for column in table.columns]), bits)
