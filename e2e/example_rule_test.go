package e2e

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/examples/orders"
)

// ruleExamples gives each of the rule's examples by its name, as a whole JSON object: what the rule is given, and the
// decision that it must make.
func ruleExamples(t *testing.T) map[string]json.RawMessage {
	t.Helper()
	text, err := os.ReadFile("../examples/orders/rule-examples.json")
	require.NoError(t, err)
	var table struct {
		Usual    json.RawMessage
		Examples map[string]json.RawMessage
	}
	require.NoError(t, json.Unmarshal(text, &table))
	require.NotEmpty(t, table.Examples)
	for name, changes := range table.Examples {
		table.Examples[name] = overlaid(t, table.Usual, changes)
	}
	return table.Examples
}

// overlaid replaces those fields of base that changes names, at any depth.
func overlaid(t *testing.T, base, changes json.RawMessage) json.RawMessage {
	t.Helper()
	var fields, changed map[string]json.RawMessage
	if json.Unmarshal(base, &fields) != nil || json.Unmarshal(changes, &changed) != nil || fields == nil || changed == nil {
		return changes
	}
	for name, value := range changed {
		fields[name] = overlaid(t, fields[name], value)
	}
	whole, err := json.Marshal(fields)
	require.NoError(t, err)
	return whole
}

func requireRuleDecides(t *testing.T, got map[string]orders.Decision) {
	t.Helper()
	for name, example := range ruleExamples(t) {
		var want orders.Decision
		require.NoError(t, json.Unmarshal(example, &want))
		assert.Equal(t, want, got[name], name)
	}
}

func TestTheShopsRuleInGo(t *testing.T) {
	t.Parallel()
	decisions := map[string]orders.Decision{}
	for name, example := range ruleExamples(t) {
		var given struct {
			Shop  orders.Shop
			Event orders.Event
			Order *orders.Order
		}
		require.NoError(t, json.Unmarshal(example, &given))
		decisions[name] = orders.Decide(given.Shop, given.Event, given.Order)
	}
	requireRuleDecides(t, decisions)
}

// Its shell commands are run by TestTheManualsFirstSale.
func TestTheManualsCodeIsCutFromTheExamples(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../docs/shop.md")
	require.NoError(t, err)
	const snippet = "(?s)\\]\\(\\.\\./(examples/[^)]+)\\):\n\n```ts\n"
	files := matches(t, snippet, string(page))
	for i, code := range matches(t, strings.Replace(snippet, "(examples", "(?:examples", 1)+"(.*?)```", string(page)) {
		source, err := os.ReadFile("../" + files[i])
		require.NoError(t, err)
		require.Contains(t, string(source), code, files[i])
	}
	blocks := strings.Count(string(page), "```") / 2
	require.Len(t, files, blocks-strings.Count(string(page), "```sh"), "each snippet follows a link to its file")
}
