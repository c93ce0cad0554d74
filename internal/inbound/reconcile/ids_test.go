package reconcile_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/reconcile"
)

const first, second = "65b2f3d0d2d9c0a1b2c3d4e5", "65b2f3d0d2d9c0a1b2c3d4e6"

var withIDs = strings.NewReplacer("ID1", first, "ID2", second).Replace

func TestIDsAreFoundHoweverTheyWereSaved(t *testing.T) {
	for text, column := range map[string]string{
		"ID1\nID2": "",
		"# ids, as of today\nID1,\n\n \"ID2\",\n": "",
		"ID1, ID2\n":                     "",
		"checkout_intent_id\nID1\nID2\n": "",
		"Lost payments\nid\nID1\nID2\n":  "",
		"Order,Customer,Checkout Intent ID\n#1001,\"Müller, Zoë\nflat 2\",ID1\n#1002,B,\n#1003,C,ID2\n":  "",
		"Sales, December;;\n;;\n#;Name;Intent;Sum\n1;Müller;ID1;1,50\n;;;\n2;B;ID2;2,00\nTotal;;;3,50\n": "",
		"sep=;\nintentId;Name\n=\"ID1\";A\n'ID2;B\n":                                                     "",
		"all_scale_checkout_intent_id\tName\nID1\tA, B; C\nID2\tD\n":                                     "",
		" name | checkout_intent_id\n------+------\n A    | ID1\n B    | ID2\n(2 rows)\n":                "",
		"Name;Zahlung\nA;ID1\nB;ID2\n":                                                                   "zahlung",
		"Name,Ref\nA,ID1\nB,ID2\n":                                                                       "2",
		"A,ID1\nB,ID2\n":                                                                                 "2",
	} {
		for _, savedAs := range []encoding.Encoding{unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
			data, err := savedAs.NewEncoder().String(strings.ReplaceAll(withIDs(text), "\n", "\r\n"))
			require.NoError(t, err)
			ids, err := reconcile.ReadIDs([]byte(data), column)
			require.NoError(t, err, text)
			require.Equal(t, []string{first, second}, ids, text)
		}
	}
}

func TestNothingButIDsIsTaken(t *testing.T) {
	for text, want := range map[string]string{
		"Name,Ref\nA,ID1\n":               "--column",
		"Ann,ID1\n":                       "--column",
		"intent,Intent ID\nID1,ID2\n":     "several",
		"ID1\nA Customer\n":               "line 2",
		"name,intent\nA,ID1\nB,6.5E+23\n": "line 3: a spreadsheet has rounded",
		"PK\x03\x04":                      "save the sheet as CSV",
	} {
		_, err := reconcile.ReadIDs([]byte(withIDs(text)), "")
		require.ErrorContains(t, err, want, text)
		require.NotContains(t, err.Error(), "Customer")
	}
	_, err := reconcile.ReadIDs([]byte(withIDs("Name,Ref\nA,ID1\n")), "intent")
	require.ErrorContains(t, err, "no column")
}
