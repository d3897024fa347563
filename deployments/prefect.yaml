# A daily run on a process work pool. docs/scheduling.md has the commands.
name: lvlingam

# The flow is part of the installed package, so a worker has no code to fetch.
pull: []

deployments:
  - name: daily
    description: Update the causal graph with the data that has arrived.
    entrypoint: lvlingam.flows.flow.discover
    parameters:
      # Absolute paths, as the worker sees them: it starts each run in a temporary folder.
      # Prefect stores these, so a URL's password or token goes in the worker's LVLINGAM_URLS.
      data: "{{ $LVLINGAM_DATA }}"
      out: "{{ $LVLINGAM_OUT }}"
    schedules:
      - cron: "0 6 * * *"
        timezone: UTC
    work_pool:
      name: lvlingam
