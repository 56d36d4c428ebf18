// Runs the OpenTelemetry Collector's own OTLP receiver, and prints what it understood as lines of JSON.
// Usage: otlp-receiver [FLAGS] ADDRESS
package main

import (
	"context"
	"encoding/json"
	"flag"
	"log"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/prometheus/otlptranslator"
	"go.opentelemetry.io/collector/client"
	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/component/componenttest"
	"go.opentelemetry.io/collector/confmap"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"go.opentelemetry.io/collector/receiver"
	"go.opentelemetry.io/collector/receiver/otlpreceiver"
	"go.uber.org/zap"
)

var (
	maxBytes    = flag.Int("max-bytes", 20<<20, "the receiver's max_request_body_size")
	certificate = flag.String("certificate", "", "serve TLS with this file, which also holds the key")
	printing    sync.Mutex
)

func must[Value any](value Value, err error) Value {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// accept is the end of the pipeline. It prints before the receiver answers, so no accepted request is missed.
func accept(ctx context.Context, export json.RawMessage, prometheusNames []string) error {
	if err := injectedFault(); err != nil {
		return err
	}
	line := map[string]any{"export": export, "prometheusNames": prometheusNames}
	for name, header := range map[string]string{"key": "X-Key", "agent": "User-Agent", "type": "Content-Type"} {
		if values := client.FromContext(ctx).Metadata.Get(header); len(values) > 0 {
			line[name] = values[0]
		}
	}
	printing.Lock()
	defer printing.Unlock()
	return json.NewEncoder(os.Stdout).Encode(line)
}

// namesInPrometheus gives the names under which Prometheus stores these metrics. They depend on the units.
func namesInPrometheus(metrics pmetric.Metrics) (names []string) {
	namer := otlptranslator.NewMetricNamer("", otlptranslator.UnderscoreEscapingWithSuffixes)
	types := map[pmetric.MetricType]otlptranslator.MetricType{
		pmetric.MetricTypeGauge:     otlptranslator.MetricTypeGauge,
		pmetric.MetricTypeSum:       otlptranslator.MetricTypeMonotonicCounter,
		pmetric.MetricTypeHistogram: otlptranslator.MetricTypeHistogram,
	}
	for _, resource := range metrics.ResourceMetrics().All() {
		for _, scope := range resource.ScopeMetrics().All() {
			for _, metric := range scope.Metrics().All() {
				described := otlptranslator.Metric{Name: metric.Name(), Unit: metric.Unit(), Type: types[metric.Type()]}
				names = append(names, must(namer.Build(described)))
			}
		}
	}
	return names
}

func startReceiver(ctx context.Context, address string) component.Component {
	http := map[string]any{"endpoint": address, "include_metadata": true, "max_request_body_size": *maxBytes}
	if *certificate != "" {
		http["tls"] = map[string]any{"cert_file": *certificate, "key_file": *certificate}
	}
	factory := otlpreceiver.NewFactory()
	config := factory.CreateDefaultConfig()
	check(confmap.NewFromStringMap(map[string]any{"protocols": map[string]any{"http": http}}).Unmarshal(config))
	settings := receiver.Settings{
		ID:                component.NewID(factory.Type()),
		TelemetrySettings: componenttest.NewNopTelemetrySettings(),
	}
	// The receiver logs the address that it listens on.
	settings.Logger = must(zap.NewProduction())

	logs := must(consumer.NewLogs(func(ctx context.Context, logs plog.Logs) error {
		return accept(ctx, must(new(plog.JSONMarshaler).MarshalLogs(logs)), nil)
	}))
	metrics := must(consumer.NewMetrics(func(ctx context.Context, metrics pmetric.Metrics) error {
		return accept(ctx, must(new(pmetric.JSONMarshaler).MarshalMetrics(metrics)), namesInPrometheus(metrics))
	}))
	// For one configuration, the factory gives both signals the same server.
	must(factory.CreateLogs(ctx, settings, config, logs))
	server := must(factory.CreateMetrics(ctx, settings, config, metrics))
	check(server.Start(ctx, componenttest.NewNopHost()))
	return server
}

func main() {
	flag.Parse()
	if *partialMessage != "" {
		log.Fatal(servePartialSuccess(flag.Arg(0)))
	}
	stopped, _ := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	server := startReceiver(context.Background(), flag.Arg(0))
	<-stopped.Done()
	check(server.Shutdown(context.Background()))
}
