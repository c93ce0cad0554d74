package casework

import (
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
)

// SQL names a kind where it opens one, in a list of kinds to open, or as a result of the rule of the match.
var kindInSQL = regexp.MustCompile(`(?:re)?open_(?:payment_)?case\('(\w+)'|(?m)^ +\('(\w+)', |NOT f\.by_person .* THEN '(\w+)'`)

func TestTheKindsAreThoseThatTheSchemaOpens(t *testing.T) {
	schema := os.DirFS("../../store/schema")
	opened := map[store.CaseKind]bool{}
	require.NoError(t, fs.WalkDir(schema, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".sql") {
			return err
		}
		sql, err := fs.ReadFile(schema, path)
		for _, match := range kindInSQL.FindAllStringSubmatch(string(sql), -1) {
			opened[store.CaseKind(strings.Join(match[1:], ""))] = true
		}
		return err
	}))
	require.ElementsMatch(t, KindNames(), slices.Collect(maps.Keys(opened)))
}

func TestEachKindIsDescribedWhole(t *testing.T) {
	for _, kind := range Kinds {
		for _, words := range []string{kind.Opens, kind.Counted, kind.Advice, Happened(backoffice.Case{Kind: kind.Name})} {
			assert.NotEmpty(t, words, kind.Name)
		}
		assert.True(t, Allows(backoffice.Case{Kind: kind.Name}, cases.Ignored), "a %s case could stay open for ever", kind.Name)
	}
}

func TestAdviceAndCommandsFollowTheCase(t *testing.T) {
	registered := new(price("5"))
	for _, row := range []struct {
		backoffice.Case
		advice, firstCommand string
	}{
		{backoffice.Case{Kind: "wrong_amount", Match: new(store.WrongAmount)}, "If too little came", "receiver cases accept 0"},
		{backoffice.Case{Kind: "wrong_amount", Match: new(store.WrongAmount), OrderPaid: true}, "Refund it", "receiver cases accept 0 --order ORDER"},
		{backoffice.Case{Kind: "paid_twice", Match: new(store.Matched), OrderPaid: true}, "See what the shop has done", closeCommand},
		{backoffice.Case{Kind: "test_coins", Match: new(store.TestCoins), OrderPaid: true}, "Do not fulfil it", closeCommand},
		{backoffice.Case{Kind: "unregistered", Match: new(store.Unregistered)}, "Have the shop register", "receiver cases accept 0"},
		{backoffice.Case{Kind: "unregistered", Match: new(store.Unregistered), Expected: registered}, "If the order was fulfilled", "receiver cases accept 0"},
		{backoffice.Case{Kind: "unregistered", Match: new(store.Unregistered), Expected: registered, OrderPaid: true}, "Refund it", "receiver cases accept 0 --order ORDER"},
		{backoffice.Case{Kind: "overpaid", Match: new(store.WrongAmount), OrderPaid: true}, "Refund the excess", closeCommand},
		{backoffice.Case{Kind: "quarantined", DeliveryID: new(int64(7))}, "Look at the request", "receiver quarantine show 7"},
		{backoffice.Case{Kind: "of_a_newer_release", Match: new(store.WrongAmount)}, "", closeCommand},
	} {
		assert.Regexp(t, "^"+row.advice, Advice(row.Case), row.Kind)
		assert.Equal(t, row.firstCommand, Commands(row.Case)[0], row.Kind)
	}
	assert.False(t, Allows(backoffice.Case{Kind: "overpaid", ClosedAt: new(time.Now())}, cases.Ignored))
}

const closeCommand = "receiver cases close 0 --as fulfilled|refunded|ignored"
