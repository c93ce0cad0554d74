package main

import (
	"cmp"
	"fmt"
	"io/fs"
	"regexp"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
)

const (
	casesPage = "docs/cases.md"
	tableMark = "<!-- make generate writes this table from internal/operator/casework/kinds.go. -->\n\n"
)

var markedTable = regexp.MustCompile(regexp.QuoteMeta(tableMark) + `(\|.*\n)*`)

// withTableOfCases returns the manual's page on cases, with today's kinds in its table.
func withTableOfCases(repository fs.FS) (string, error) {
	page, err := fs.ReadFile(repository, casesPage)
	if err != nil {
		return "", err
	}
	if !markedTable.Match(page) {
		return "", fmt.Errorf("%s has lost the comment above its table of kinds", casesPage)
	}
	var table strings.Builder
	table.WriteString("| Kind | It opens when | What to do | Decisions | It closes by itself when |\n|---|---|---|---|---|\n")
	for _, kind := range casework.Kinds {
		var decisions []string
		for _, decision := range kind.Decisions {
			decisions = append(decisions, string(decision))
		}
		fmt.Fprintf(&table, "| `%s` | %s | %s | %s | %s |\n",
			kind.Name, kind.Opens, kind.Advice, strings.Join(decisions, ", "), cmp.Or(kind.ClosesByItself, "Never"))
	}
	return markedTable.ReplaceAllLiteralString(string(page), tableMark+table.String()), nil
}
