package payload_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

// The cases in e2e/testdata/payload-cases.json run over HTTP. These are further cases of the same kinds.

var base = [][2]string{
	{"webhook_id", `"w"`}, {"all_scale_transaction_id", `"t"`}, {"all_scale_checkout_intent_id", `"i"`},
	{"amount_coins", `"1.50"`}, {"coin_symbol", `"USDT"`}, {"coin_contract_address", `"0xc"`}, {"chain_id", `1`},
	{"tx_hash", `"0xa"`}, {"tx_from", `"0xf"`}, {"payment_method_type", `1`},
}

// with gives field the raw value, which may go on with further members.
func with(field, raw string) payload.Event {
	var members []string
	for _, m := range base {
		if m[0] != field {
			members = append(members, fmt.Sprintf("%q:%s", m[0], m[1]))
		}
	}
	return payload.Decode(payload.KindPayment, "w", fmt.Appendf(nil, "{%s,%q:%s}", strings.Join(members, ","), field, raw))
}

func nested(depth int) string {
	return strings.Repeat(`{"a":`, depth) + `"]}\""` + strings.Repeat("}", depth)
}

func TestFaultsInOtherFieldsNeverCostThePayment(t *testing.T) {
	for _, c := range []struct {
		field, raw, stored string
		warns              bool
	}{
		{"amount_coins", `"0"`, `"0"`, false},
		{"amount_coins", `"0E-18"`, `"0.000000000000000000"`, false},
		{"amount_coins", `1.5e3`, `"1500"`, false},
		{"amount_coins", `"1e77"`, `"1` + strings.Repeat("0", 77) + `"`, false},
		{"amount_coins", `"\u0031.0"`, `"1.0"`, false},
		{"amount_cents", `1234.0`, `1234`, false},
		{"amount_cents", `"1234"`, `1234`, false},
		{"amount_cents", `9223372036854775807`, `9223372036854775807`, false},
		{"status", `null`, ``, false},
		{"status", `"20"`, ``, false},
		{"chain_id", `"137"`, `137`, false},
		{"chain_id", `"polygon"`, ``, true},
		{"chain_id", `1e999999999`, ``, true},
		{"chain_id", `9223372036854775808`, ``, true},
		{"payment_method_type", `2147483648`, ``, true},
		{"order_id", `{"a": 1}`, `"{\"a\": 1}"`, true},
		{"order_id", `"a","order_id":"b"`, `"b"`, true},
		{"order_id", `"` + strings.Repeat("测", 1000) + `"`, `"` + strings.Repeat("测", 666) + `…"`, true},
		{"user_name", `"cut \ud83d"`, `"cut �"`, true},
		{"user_name", `"�"`, `"�"`, false},
		{"tx_hash", `true`, `"true"`, true},
		{"extra_obj", `{"\u0000":["\udc00",1]}`, `{"�":["�",1]}`, true},
		{"extra_obj", `{"n":-1e-99999,"m":1.10}`, `{"n":"-1e-99999","m":1.10}`, true},
		{"extra_obj", `{"a":1,"a":2}`, `{"a":1,"a":2}`, true},
		{"extra_obj", `"text"`, `"text"`, true},
		{"extra_obj", nested(payload.MaxDepth), nested(payload.MaxDepth), false},
		{"extra_obj", nested(payload.MaxDepth + 1), ``, true},
		{"extra_obj", nested(50_000), ``, true},
		{"added_later", nested(50_000), ``, false},
		{"added_later", `1,"added_later":"\u0000"`, ``, false},
	} {
		t.Run(c.field+" "+c.raw[:min(len(c.raw), 20)], func(t *testing.T) {
			event := with(c.field, c.raw)
			require.Nil(t, event.Fault)
			encoded, err := json.Marshal(event.Payment)
			require.NoError(t, err)
			var columns map[string]json.RawMessage
			require.NoError(t, json.Unmarshal(encoded, &columns))
			if c.field == "extra_obj" {
				columns[c.field] = json.RawMessage(event.Payment.ExtraObj)
			}
			require.Equal(t, c.stored, string(columns[c.field]))
			require.Equal(t, c.warns, strings.HasPrefix(strings.Join(event.Payment.Warnings, ""), c.field), event.Payment.Warnings)
		})
	}
}

func TestFaultsInIDsMoneyAndStatusNameTheirField(t *testing.T) {
	for field, raws := range map[string][]string{
		"amount_coins": {
			`null`, `""`, `" 1"`, `"1."`, `".5"`, `"+1"`, `"1_000"`, `"0x10"`, `"Infinity"`, `"١٢"`, `true`, `[1]`, `-0.01`, `"1e"`,
			`"1e78"`, `"1e-79"`, `"0e-999"`, `"1e-999999999"`, `"` + strings.Repeat("9", 500_000) + `"`, `"1","amount\u005fcoins":"1"`,
		},
		"amount_cents":                 {`-1`, `"12.5"`, `9223372036854775808`, `1e999999999`, `{}`, `null,"amount_cents":1`},
		"currency":                     {`"USD"`, `1.5`, `2147483648`, `1,"currency":1`},
		"coin_symbol":                  {`null`, `" "`, `7`, `"US\u0000DT"`, `"USDT","coin_symbol":"USDT"`},
		"status":                       {`"confirmed"`, `20.5`, `true`, `10,"status":20`, `20,"status":10`},
		"webhook_id":                   {`null`, `"W"`, `"x","webhook_id":"w"`},
		"all_scale_transaction_id":     {`null`, `""`, `{}`, `"t\u0000"`, "\"t\xff\"", `"` + strings.Repeat("t", 1001) + `"`},
		"all_scale_checkout_intent_id": {`null`, `"a","all_scale_checkout_intent_id":"b"`},
	} {
		for _, raw := range raws {
			event := with(field, raw)
			require.NotNil(t, event.Fault, "%s: %.40s", field, raw)
			require.Equal(t, field, event.Fault.Field, "%.40s", raw)
		}
	}
}

func TestABodyIsOneObject(t *testing.T) {
	good := string(sample.Payment())
	for _, body := range []string{"null", "[]", "[" + good + "]", good + good, good + "x", good[:len(good)-1], strings.Repeat("[", 1<<20), `{"a"`, `{"a":`} {
		event := payload.Decode(payload.KindPayment, sample.WebhookID([]byte(good)), []byte(body))
		require.Equal(t, &payload.Fault{Field: "body", Problem: "is not a JSON object"}, event.Fault, "%.40s", body)
	}
}

func TestAnUnconfirmedCheckoutNeedsNoAmount(t *testing.T) {
	event := payload.Decode(payload.KindPayment, "w", []byte(`{"webhook_id":"w","status":-3}`))
	require.Equal(t, payload.Event{Unconfirmed: new(payload.Status(-3))}, event)
}

func TestClaimLinks(t *testing.T) {
	decode := func(members string) payload.Event {
		return payload.Decode(payload.KindClaimLink, "w", []byte(`{"webhook_id":"w","event":"brand_new","claim_link_id":"l"`+members+`}`))
	}
	for _, written := range []string{"2026-01-02T03:04:05.5Z", "2026-01-02T04:04:05.5+01:00", "2026-01-02T03:04:05.500", "2026-01-02 03:04:05.5+00:00"} {
		link := decode(`,"amount":"5.10","token_symbol":"USDC","occurred_at":"` + written + `"`).ClaimLink
		require.Equal(t, "2026-01-02 03:04:05.5 +0000 UTC", link.OccurredAt.String())
		require.Equal(t, "5.10", link.Amount.String())
		require.Empty(t, link.Warnings)
	}
	for _, written := range []string{`"yesterday"`, `"0000-01-01T00:00:00Z"`, `17`} {
		require.Nil(t, decode(`,"occurred_at":`+written).ClaimLink.OccurredAt)
	}
	require.Contains(t, decode(``).ClaimLink.Warnings, "amount is missing")
	require.Equal(t, "amount", decode(`,"amount":"-1"`).Fault.Field)
}

func TestAnUnreadableFeeHidesNeitherStatusNorPayment(t *testing.T) {
	intent, err := payload.DecodeIntent([]byte(`{"all_scale_checkout_intent_id":"i","status":20,"amount_coins":"2.0","coin_symbol":"USDC",
		"coin_contract":"0xc","service_fee_amount":"n/a","net_income_amount":"1.99"}`))
	require.NoError(t, err)
	require.Equal(t, "0xc", *intent.Payment.CoinContractAddress)
	require.Nil(t, intent.ServiceFeeAmount)
	require.Equal(t, "1.99", intent.NetIncomeAmount.String())

	_, err = payload.DecodeIntent([]byte(`{"all_scale_checkout_intent_id":"i","amount_coins":"2.0","coin_symbol":"USDC"}`))
	require.EqualError(t, err, "status is missing", "unlike a webhook's, an intent's status is never implied")
}

func BenchmarkDecode(b *testing.B) {
	for _, padding := range []int{0, 16 << 10, 1 << 20} {
		body := sample.Payment()
		body = bytes.Replace(body, []byte(`"test":true`), []byte(`"test":true`+strings.Repeat(`,"k":["some text",12345.678]`, padding/28)), 1)
		id := sample.WebhookID(body)
		b.Run(fmt.Sprintf("%d bytes", len(body)), func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(int64(len(body)))
			for b.Loop() {
				if payload.Decode(payload.KindPayment, id, body).Payment == nil {
					b.Fatal("no payment")
				}
			}
		})
	}
}
