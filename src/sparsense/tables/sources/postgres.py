"""The former home of `PostgresSource`."""

from sparsense.tables.sources.databases import PostgresSource

__all__ = ["PostgresSource"]
