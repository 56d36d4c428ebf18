abi: 1
name: profile-gc
description: Histograms of the garbage collection pauses of the JVM, Python, Go, Node and .NET
bufferSize: 64Ki
params:
  language: {type: choice, choices: [all, jvm, python, go, node, dotnet], default: all, description: Which runtimes to probe}
histograms:
  - {label: JVM pauses in microseconds, value: durationUs}
  - {label: Python pauses in microseconds, value: durationUs}
  - {label: Go pauses in microseconds, value: durationUs}
  - {label: Node pauses in microseconds, value: durationUs}
  - {label: .NET pauses in microseconds, value: durationUs}
targets:
  - {set: jvm-gc, when: {language: [all, jvm]}}
  - {set: cpython-gc, when: {language: [all, python]}}
  - {set: go-gc, when: {language: [all, go]}}
  - {set: v8-gc, when: {language: [all, node]}}
  - {set: dotnet-gc, when: {language: [all, dotnet]}}
