"""The files that hold jobs, models and surveys.

`kinds/` has a file or a folder for each format. `format.py` says what each provides, and
`registry.py` lists them. `job_file`, `model_file`, `survey_file` and `survey_output` are the ways
in and out, and know no format by name. The rest are tools that the formats share.
"""
