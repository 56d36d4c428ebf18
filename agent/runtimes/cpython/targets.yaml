# CPython's target sets. A gadget that names a set must define every program that the set lists.

# Garbage collections. Probes attach in the order given. The probes for ends come first, so that no
# start is seen without its end. PyPy is matched only so that status can say that it is not supported.
cpython-gc:
  - name: python
    title: Python
    files: ["libpython*", "python*", "libpypy*"]
    anyExecutable: true
    defines: [Py_Initialize, PyPy_IsInitialized]
    reader: cpython
    hint: Use a CPython build that has its probes or symbols, such as Debian's or the full python image.
    methods:
      - name: usdt
        probes:
          - {program: python_gc_done, usdt: "python:gc__done"}
          - {program: python_gc_start, usdt: "python:gc__start"}
          - {program: python_gc_called, site: collectorWithReason, optional: true}
      - name: symbol
        cookie: 1
        probes:
          - {program: python_gc_leave, site: namedCollector}
          - {program: python_gc_enter, site: namedCollector}
      - name: located
        cookie: 2
        probes:
          - {program: python_gc_leave, site: locatedCollector}
          - {program: python_gc_enter, site: locatedCollector}
