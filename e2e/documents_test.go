package e2e

import (
	"cmp"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/answer"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func names(t *testing.T, pattern string, files ...string) (found []string) {
	t.Helper()
	for _, file := range files {
		text, err := os.ReadFile("../" + file)
		require.NoError(t, err)
		found = append(found, matches(t, pattern, string(text))...)
	}
	return found
}

func matches(t *testing.T, pattern, text string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	require.NotEmpty(t, found, pattern)
	return found
}

// documented returns the first block of code, in that language, under a heading of the manual.
func documented(t *testing.T, page, heading, language string) string {
	t.Helper()
	return names(t, `(?s)\n#+ `+regexp.QuoteMeta(heading)+"\n.*?```"+language+"\n(.*?)```", "docs/"+page)[0]
}

func TestEveryMetricThatIsNamedIsExportedAndDocumented(t *testing.T) {
	r := deploy(t, withToken).serve(newShop(t).settings()...)
	r.call(http.StatusOK, "GET /v1/events")
	r.awaitMetric(`forward_backlog{destination="default"}`, 0)
	testenv.Eventually(t, func(t require.TestingT) { r.metric(t, `recovered_payments_total{store="default"}`) })
	exposition := string(get(t, r.admin+"/metrics").Body)

	const metric = `\b(allscale_[a-z_]+)`
	require.Subset(t, matches(t, `(?m)^`+metric, exposition),
		names(t, metric, "deploy/helm/allscale-receiver/files/alerts.yml", "deploy/grafana/dashboard.json"))
	require.ElementsMatch(t, matches(t, `# TYPE `+metric, exposition), names(t, "(?m)^\\| `"+metric, "docs/monitoring.md"))
}

func TestEverySettingAndAnswerIsDocumented(t *testing.T) {
	t.Parallel()
	settings := matches(t, `\(\$([A-Z_]+)\)`, newShell(t).ok("serve", "--help"))
	documented := names(t, "(?m)^\\| `([A-Z_]+)`", "docs/settings.md")
	require.Subset(t, settings, documented)
	for _, name := range settings {
		require.True(t, slices.Contains(documented, name) || slices.Contains(documented, strings.TrimSuffix(name, "_FILE")), name)
	}

	words := names(t, "`([a-z_]+)`", "docs/requests.md")
	for _, outcome := range answer.Outcomes() {
		require.Contains(t, words, string(outcome))
	}
}

func TestEachKeptFaultStillApplies(t *testing.T) {
	t.Parallel()
	patches, err := filepath.Glob("testdata/faults/*.patch")
	require.NoError(t, err)
	require.NotEmpty(t, patches)
	for _, patch := range patches {
		output, err := exec.CommandContext(t.Context(), "git", "-C", "..", "apply", "--check", "e2e/"+patch).CombinedOutput()
		require.NoError(t, err, "%s: %s", patch, output)
	}
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	t.Parallel()
	pages, err := filepath.Glob("../docs/*.md")
	require.NoError(t, err)
	punctuation := regexp.MustCompile(`[^\w\n# -]`)
	for _, page := range append(pages, "../README.md", "../CONTRIBUTING.md", "../SECURITY.md", "../internal/store/schema/match/README.md") {
		text, err := os.ReadFile(page)
		require.NoError(t, err)
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`).FindAllStringSubmatch(string(text), -1) {
			target := filepath.Join(filepath.Dir(page), cmp.Or(link[1], filepath.Base(page)))
			_, err := os.Stat(target)
			assert.NoError(t, err, page)
			if linked, _ := os.ReadFile(target); link[2] != "" {
				anchors := strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(string(linked)), ""), " ", "-")
				assert.True(t, strings.Contains(anchors, "#-"+link[2]+"\n"), "%s links to %s", page, link[0])
			}
		}
	}
}
