package e2e

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/xuri/excelize/v2"
)

// November 2026 in Berlin begins at 23:00 UTC, and its clocks went back the week before.
const books = `
	INSERT INTO allscale.payments (store, checkout_intent_id, amount_coins, coin_symbol, amount_cents, currency, chain_id, received_at, user_name, tx_hash) VALUES
		('a', 'before', 1000, 'USDT', 100000, 1, 137, '2026-10-31 22:59:59.999999Z', NULL, NULL),
		('a', 'twice', 10.10, 'USDT', 1010, 1, 137, '2026-10-31 23:00:00Z', '=HYPERLINK("x") Zoë 李 _x0041_', '0x1'),
		('a', 'twice', 10.10, 'USDT', 1010, 1, 137, '2026-11-02 12:00:00Z', NULL, '0x2'),
		('a', 'fine', 1.000000000000000001, 'USDC', NULL, NULL, 56, '2026-11-02 12:00:01Z', NULL, NULL),
		('b', 'yen', 7, 'USDT', 110000, 72, 137, '2026-11-30 22:59:59.999999Z', NULL, NULL),
		('a', 'test', 500, 'USDT', 50000, 1, 11155111, '2026-11-05Z', NULL, NULL),
		('a', 'after', 1000, 'USDT', 100000, 1, 137, '2026-11-30 23:00:00Z', NULL, NULL);
	INSERT INTO allscale.checkout_intents (store, checkout_intent_id, status, amount_coins, coin_symbol, service_fee_amount, net_income_amount)
	VALUES ('a', 'twice', 20, 10.1, 'USDT', 0.1, 10), ('a', 'yen', 20, 7, 'USDT', 0.1, 6.9);
	INSERT INTO allscale.checkout_statuses (store, checkout_intent_id, status, tx_hash) VALUES ('a', 'twice', 20, '0X2');
	INSERT INTO allscale.claim_link_events (store, webhook_id, event, claim_link_id, amount, token_symbol, received_at)
	VALUES ('a', '1', 'claimed', '1', 5, 'USDT', '2026-11-03Z'), ('a', '2', '=expired', '2', 3, 'USDT', '2026-11-03Z')`

var november = []string{"report", "--month", "2026-11", "--tz", "Europe/Berlin"}

func TestTheMonthsBooks(t *testing.T) {
	d := deploy(t)
	d.pg.Run(t, books)
	const period = ",2026-11-01T00:00:00+01:00,2026-12-01T00:00:00+01:00,Europe/Berlin,received_at"
	rows := func(args ...string) string {
		_, rows, _ := strings.Cut(strings.ReplaceAll(d.ok(append(args, "--format", "csv")...), period+",", ""), "\n")
		return rows
	}
	const want = `payments,,a,USDC,false,,1,1.000000000000000001,,,1,1
payments,,a,USDT,false,,2,20.20,0.10,10.00,1,1
payments,,b,USDT,false,,1,7.00,,,1,1
prices,,a,USD,false,,2,20.20,,,,
prices,,a,USDC,false,,1,1.000000000000000001,,,,
prices,,b,JPY,false,,1,1100.00,,,,
payouts,,a,USDT,false,'=expired,1,3.00,,,,
payouts,,a,USDT,false,claimed,1,5.00,,,,
`
	require.Equal(t, want, rows(november...))
	require.Equal(t, want, rows("report", "--since", "2026-11-01", "--until", "2026-11-30 23:00Z", "--tz", "europe/berlin"))
	require.Regexp(t, `^payments,2026-11-01,a,USDT,false,,1,10.10,,,1,1\n.*\npayments,2026-11-02,a,USDT,false,,1,10.10,0.10,10.00,0,0\npayments,2026-11-05,a,USDT,true,,1,500.00,`,
		rows(append(november, "--by", "day", "--test")...))
	require.Regexp(t, `(?s)^From 2026-11-01 00:00:00 \+01:00 up to 2026-12-01 00:00:00 \+01:00, in the time zone Europe/Berlin.\nBy the receiver's clock`+
		`.*\na +USDT +2 +20.20 +0.10 +10.00 .*not known for 3 of 4 payment.*1 payment\(s\) in test coins are left out`, d.ok(november...))

	for flags, problem := range map[string]string{
		"": "give a period", "--month 2026-13": "not a month", "--month 2026-11 --tz Mars/Base": "not a time zone", "--month 2026-11 --tz Local": "not a time zone",
		"--month 2026-11 --since 1d": "together", "--since 2026-11-01 --until 2026-11-01": "empty", "--month 2026-11 --format pdf": "table, csv, xlsx",
		"--month 2026-11 -o none/x.csv": "cannot be written",
	} {
		require.Contains(t, d.fails(append([]string{"report"}, strings.Fields(flags)...)...), problem)
	}
}

func TestTheWorkbookRoundsNothingAndRunsNothing(t *testing.T) {
	d := deploy(t)
	d.pg.Run(t, books)
	d.ok(append(november, "-o", "books.xlsx")...)
	workbook, err := excelize.OpenFile(d.dir + "/books.xlsx")
	require.NoError(t, err)
	defer workbook.Close()
	require.Equal(t, []string{"Summary", "Payments"}, workbook.GetSheetList())
	for _, name := range workbook.GetSheetList() {
		dimension, err := workbook.GetSheetDimension(name)
		require.NoError(t, err)
		rows, err := workbook.GetRows(name)
		require.NoError(t, err)
		widest := slices.MaxFunc(rows, func(a, b []string) int { return len(a) - len(b) })
		require.Equal(t, fmt.Sprintf("A1:%c%d", 'A'+len(widest)-1, len(rows)), dimension, "a streaming reader goes by it")
	}

	const number, text = excelize.CellTypeUnset, excelize.CellTypeInlineString
	for place, want := range map[string]struct {
		value string
		kind  excelize.CellType
	}{
		"Payments!E2": {"10.1", number}, "Payments!E4": {"1.000000000000000001", text}, "Payments!I2": {"", number}, "Payments!I3": {"0.1", number},
		"Payments!M2": {`=HYPERLINK("x") Zoë 李 _x0041_`, text}, "Payments!A6": {"", number},
		"Summary!D6": {"1.000000000000000001", text}, "Summary!C7": {"2", number}, "Summary!D7": {"20.2", number},
	} {
		sheet, cell, _ := strings.Cut(place, "!")
		value, valueErr := workbook.GetCellValue(sheet, cell, excelize.Options{RawCellValue: true})
		kind, kindErr := workbook.GetCellType(sheet, cell)
		formula, formulaErr := workbook.GetCellFormula(sheet, cell)
		require.NoError(t, errors.Join(valueErr, kindErr, formulaErr))
		require.Equal(t, want.value, value, place)
		require.Equal(t, want.kind, kind, place)
		require.Empty(t, formula)
	}
	received, err := workbook.GetCellValue("Payments", "B5")
	require.NoError(t, err)
	require.Equal(t, "2026-11-30 23:59:59", received)
}

func TestWatchPaymentsFetchesTheFeeOfEachNewOne(t *testing.T) {
	d, api := deployWithAPI(t)
	off := d.serve()
	off.order("old")
	var ids []string
	for i := range 40 {
		ids = append(ids, fmt.Sprint("new", i))
		api.SetIntent(ids[i], 20)
	}
	on := d.serve("WATCH_PAYMENTS=true")
	on.order(ids[:20]...)
	d.pg.Await(t, "1", `SELECT count(*) FROM allscale.cursors WHERE task = 'watch_payments'`)
	on.stop(syscall.SIGTERM)
	off.order(ids[20:]...)
	d.age("0") // ends the leases of checks that were cut short
	d.serve("WATCH_PAYMENTS=true")

	d.pg.Await(t, "40|40", `SELECT count(*), count(service_fee_amount) FROM allscale.checkout_intents`)
	require.Contains(t, d.ok("report", "--since", "1d", "--format", "csv"), "payments,,default,USDT,false,,41,505.94,2.468,491.132,1,1,")
}
