"""Android's command-line tools. Each module's `main` takes the arguments after the tool's name.

Under emulation, importing `json`, `socket`, `re` or `typing` takes longer than a whole call. So
these modules import almost nothing, and leave the formatting to the services.
"""
