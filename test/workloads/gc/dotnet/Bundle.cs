// Makes a single-file app of GcLoad with the SDK's own bundler, as `dotnet publish` would if it could reach NuGet.
// Usage: Bundle HOST FRAMEWORK APP OUTPUT
using System;
using System.IO;
using System.Linq;
using System.Runtime.InteropServices;
using Microsoft.NET.HostModel.AppHost;
using Microsoft.NET.HostModel.Bundle;

var (template, framework, app, output) = (args[0], args[1], args[2], args[3]);
HostWriter.CreateAppHost(template, "GcLoad", "GcLoad.dll");
File.WriteAllText("GcLoad.runtimeconfig.json", """{"runtimeOptions": {"includedFrameworks": []}}""");
var files = Directory.GetFiles(framework, "*.dll").Concat(["GcLoad", "GcLoad.runtimeconfig.json", app]);
var bundler = new Bundler("GcLoad", output, targetOS: OSPlatform.Linux, targetFrameworkVersion: new Version(8, 0));
bundler.GenerateBundle(files.Select(path => new FileSpec(path, Path.GetFileName(path))).ToList());
