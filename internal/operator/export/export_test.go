package export_test

import (
	"encoding/csv"
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

const amount = "1234567.123456789012345678"

// written gives each order id a page of its own, after an empty one.
func written(t *testing.T, format string, orderIDs ...string) string {
	t.Helper()
	var out strings.Builder
	w := export.Payments.Writer(format, &out)
	require.NoError(t, w.Write(nil))
	for _, id := range orderIDs {
		require.NoError(t, w.Write([]backoffice.Payment{{OrderID: &id, AmountCoins: amount}}))
	}
	require.NoError(t, w.Close())
	return out.String()
}

func TestCSVDefusesFormulasAndKeepsEverythingElse(t *testing.T) {
	for id, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "\t=1": "'\t=1", "  =1": "'  =1", "＝1": "'＝1",
		"a,\"b\"\n=c": "a,\"b\"\n=c", "测试": "测试", "": "",
	} {
		records, err := csv.NewReader(strings.NewReader(written(t, "csv", id))).ReadAll()
		require.NoError(t, err)
		require.Len(t, records, 2)
		require.Equal(t, []string{"order_id", want, "amount_coins", amount}, []string{records[0][5], records[1][5], records[0][11], records[1][11]})
	}
}

func TestJSONIsOneDocumentAcrossPages(t *testing.T) {
	var payments []backoffice.Payment
	require.NoError(t, json.Unmarshal([]byte(written(t, "json", "a", "b")), &payments))
	require.Len(t, payments, 2)
	require.Equal(t, amount, payments[1].AmountCoins)
	require.Equal(t, "[]\n", written(t, "json"))
	require.Equal(t, 2, strings.Count(written(t, "jsonl", "a", "b"), "}\n"))
}

func TestATableCannotDriveTheTerminal(t *testing.T) {
	var out strings.Builder
	row := backoffice.PaymentWithMatch{Payment: backoffice.Payment{OrderID: new("a\x1b[2J\nb\u202e")}}
	require.NoError(t, export.PaymentTable.Writer("table", &out).Write([]backoffice.PaymentWithMatch{row}))
	table := out.String()
	require.Contains(t, table, `"a\x1b[2J\nb\u202e"`)
	require.Equal(t, 2, strings.Count(table, "\n"))
}
