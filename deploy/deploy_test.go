// Package deploy checks the deployment files. It is a module of its own, to keep
// Kubernetes and Compose out of the receiver's go.mod. Run it with `make test-deploy`.
package deploy

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"sigs.k8s.io/yaml"
)

const (
	chart  = "helm/allscale-receiver"
	alerts = chart + "/files/alerts.yml"
)

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	require.NoError(t, err, "%s%s", stdout, stderr.String())
	return string(stdout)
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}

// requireKnownSettings asks the binary itself which settings it has.
func requireKnownSettings(t *testing.T, names []string) {
	t.Helper()
	require.NotEmpty(t, names)
	help := run(t, "../bin/receiver", "serve", "--help")
	for _, name := range names {
		require.Contains(t, help, "($"+name+")")
	}
}

func TestEachAlertIsTestedAndHasARunbookEntry(t *testing.T) {
	run(t, "promtool", "check", "config", "--syntax-only", "prometheus/prometheus.yml")
	run(t, "promtool", "test", "rules", "prometheus/alerts_test.yml", "prometheus/silence_test.yml")

	tests := string(read(t, "prometheus/alerts_test.yml")) + string(read(t, "prometheus/silence_test.yml"))
	runbook := string(read(t, "../docs/runbook.md"))
	names := regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(string(read(t, alerts)), -1)
	require.NotEmpty(t, names)
	for _, name := range names {
		require.Contains(t, tests, "docs/runbook.md#"+strings.ToLower(name[1])+"\n")
		require.Contains(t, runbook, "\n## "+name[1]+"\n")
	}
}

func TestDashboardQueriesParse(t *testing.T) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	require.NoError(t, json.Unmarshal(read(t, "grafana/dashboard.json"), &dashboard))
	var rules []map[string]string
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			rules = append(rules, map[string]string{"record": "panel", "expr": strings.ReplaceAll(target.Expr, "$__rate_interval", "1m")})
		}
	}
	require.NotEmpty(t, rules)

	encoded, err := yaml.Marshal(map[string]any{"groups": []any{map[string]any{"name": "dashboard", "rules": rules}}})
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "rules.yml")
	require.NoError(t, os.WriteFile(path, encoded, 0o600))
	run(t, "promtool", "check", "rules", "--lint=none", path)
}
