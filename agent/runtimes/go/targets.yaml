# Go's target sets. A gadget that names a set must define every program that the set lists.

# Garbage collections. Probes attach in the order given. The probes for ends come first, so that no
# start is seen without its end.
go-gc:
  - name: go
    title: Go
    reader: go
    files: []
    anyExecutable: true
    hint: Build the program with Go 1.20 or later, and do not obfuscate it.
    methods:
      - name: symbol
        probes:
          - {program: go_world_restarted, site: restarted}
          - {program: go_world_restarting, site: restart}
          - {program: go_cycle_starting, site: start_cycle}
          - {program: go_world_stopping, site: stop}
