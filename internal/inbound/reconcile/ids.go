package reconcile

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
)

// A cell is sent to AllScale only if it looks like an id, since an export also holds customers' names.

var (
	anyID   = regexp.MustCompile(`^[A-Za-z0-9][\w.:-]*$`)
	usualID = regexp.MustCompile(`^[0-9a-f]{24}$`)
	// What a spreadsheet makes of an id that it takes for a number.
	rounded = regexp.MustCompile(`^\d([.,]\d+)?[Ee]\+\d+$`)

	intentHeader = regexp.MustCompile(`^(allscale)?((checkout|payment)?intent(ids?)?|checkoutid)$`)
	// The line under psql's header, and its "(3 rows)" footer.
	decoration = regexp.MustCompile(`^([-+]+|\(\d+ rows?\))$`)
	fileName   = regexp.MustCompile(`(?i)\.(txt|csv|tsv|xlsx?|ods|list)$`)
)

// NamesAFile reports whether an argument is a file's name, or - for standard input, rather than an intent id.
func NamesAFile(arg string) bool {
	info, err := os.Stat(arg)
	return arg == "-" || err == nil && !info.IsDir() || fileName.MatchString(arg)
}

type row struct {
	line  int
	cells []string
}

// ReadIDs returns the intent ids in a list with one id a line, or in a table as a spreadsheet saves it. column is a
// header's name or a number from 1. If it is empty, ReadIDs tries to find the column itself.
func ReadIDs(data []byte, column string) ([]string, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("it is a workbook: save the sheet as CSV")
	}
	text, err := config.DecodeText(data)
	if err != nil {
		return nil, err
	}
	// Use the first separator that reveals a header, or else the separator that makes the most cells.
	var best []row
	for _, separator := range ",;\t|" {
		rows := readRows(text, separator)
		for i, r := range rows {
			if found := findHeader(r, column); len(found) > 1 {
				return nil, fmt.Errorf("line %d has several such columns: give --column a number", r.line)
			} else if len(found) == 1 {
				return pick(rows[i+1:], found[0], r.cells[found[0]])
			}
		}
		if countCells(rows) > countCells(best) {
			best = rows
		}
	}
	return withoutHeader(best, column)
}

func readRows(text string, separator rune) (rows []row) {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma = separator
	reader.FieldsPerRecord = -1
	reader.LazyQuotes = true
	for {
		cells, err := reader.Read()
		if err != nil { // with these options, only the end is an error
			break
		}
		for i, cell := range cells {
			// ="…" and a leading apostrophe are how exports keep an id from becoming a number.
			cells[i] = strings.TrimPrefix(config.Unquote(strings.TrimPrefix(config.Unquote(strings.TrimRight(cell, ",;")), "=")), "'")
		}
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		// A # alone does not make a row a comment, since order numbers start with # too.
		isComment := len(cells) > 0 && strings.HasPrefix(cells[0], "#") && (len(cells) == 1 || strings.HasPrefix(cells[0], "# "))
		if line, _ := reader.FieldPos(0); len(cells) > 0 && !isComment && !decoration.MatchString(cells[0]) && !strings.HasPrefix(cells[0], "sep=") {
			rows = append(rows, row{line, cells})
		}
	}
	return rows
}

func countCells(rows []row) (count int) {
	for _, r := range rows {
		count += len(r.cells)
	}
	return count
}

func findHeader(r row, column string) (found []int) {
	for i, cell := range r.cells {
		if strings.ContainsAny(cell, ",;\t|") { // split at the wrong separator
			continue
		}
		if column == "" && intentHeader.MatchString(letters(cell)) || column != "" && letters(cell) == letters(column) && !isNumber(column) {
			found = append(found, i)
		}
	}
	return found
}

func isNumber(text string) bool { _, err := strconv.Atoi(text); return err == nil }

// letters drops case, spaces and punctuation.
func letters(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}

func withoutHeader(rows []row, column string) (ids []string, err error) {
	number, err := strconv.Atoi(column)
	switch {
	case column != "" && (err != nil || number < 1):
		return nil, fmt.Errorf("it has no column %q", column)
	case column == "" && countCells(rows) == len(rows):
		number = 1
	case column == "":
		for _, r := range rows {
			ids = append(ids, r.cells...)
		}
		if slices.ContainsFunc(ids, func(id string) bool { return !usualID.MatchString(id) }) {
			return nil, errors.New("it has several columns, and none is named as intent ids are: give --column its name or number")
		}
		return ids, nil
	}
	// If the cell just above the first of AllScale's usual ids has no digit, the rows above that id are a title or a
	// header, and are skipped.
	first := slices.IndexFunc(rows, func(r row) bool { return number <= len(r.cells) && usualID.MatchString(r.cells[number-1]) })
	if first > 0 && (number > len(rows[first-1].cells) || !strings.ContainsAny(rows[first-1].cells[number-1], "0123456789")) {
		rows = rows[first:]
	}
	return pick(rows, number-1, "")
}

// pick returns the ids in one column. It skips empty cells, NULLs, totals and repeats of the header.
func pick(rows []row, column int, header string) (ids []string, err error) {
	for _, r := range rows {
		switch cell := append(r.cells, make([]string, column+1)...)[column]; {
		case cell == "" || cell == header || strings.EqualFold(cell, "total") || cell == "NULL":
		case rounded.MatchString(cell):
			return nil, fmt.Errorf("line %d: a spreadsheet has rounded this id as a number: export it again, with that column as text", r.line)
		case !anyID.MatchString(cell):
			return nil, fmt.Errorf("line %d holds no intent id in column %d: remove it, or give --column", r.line, column+1)
		default:
			ids = append(ids, cell)
		}
	}
	return ids, nil
}
