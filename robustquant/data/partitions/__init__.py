"""A Dask DataFrame as the storage of a design. Dask is imported only once one is given."""

from robustquant.data.partitions.design import PartitionedDesign
from robustquant.data.partitions.reading import read_partitions, with_groups

__all__ = ["PartitionedDesign", "read_partitions", "with_groups"]
