"""What a run hands back: metrics, tables, plots, the report and exports."""
