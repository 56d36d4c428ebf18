# .NET's target sets. A gadget that names a set must define every program that the set lists.

# Garbage collections. Probes attach in the order given. The probes for ends come first, so that no
# start is seen without its end. A single-file app has the runtime in its executable.
dotnet-gc:
  - name: dotnet
    title: .NET
    files: [libcoreclr.so]
    anyExecutable: true
    reader: dotnet
    hint: Use .NET 8 or later, without Native AOT.
    methods:
      - name: located
        probes:
          - {program: dotnet_resume, site: resume}
          - {program: dotnet_collect, site: collect, optional: true}
          - {program: dotnet_suspend, site: suspend}
          - {program: dotnet_request, site: request}
