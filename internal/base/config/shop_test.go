package config_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const (
	signingSecret    = "whsec_hushhushhushhushhushhushhushhush"
	firstDestination = "destinations:\n  - name: shop\n    url: https://user:hush@shop.example/in\n    secret: " + signingSecret + "\n"
)

func withDestinations(file string) given {
	return given{env: map[string]string{"ALLSCALE_API_KEY": "st_key", "ALLSCALE_API_SECRET": "st_hush", "DESTINATIONS_FILE": "d.yaml"}, files: map[string]string{"d.yaml": file}}
}

func TestABadDestinationGivesItsLineAndNoSecret(t *testing.T) {
	const second = "  - name: b\n    secret: " + signingSecret + "\n    url: "
	for rest, want := range map[string]string{
		"    secrett: hush":                                              "line 5",
		"    secret_previous: hush":                                      "line 5: secret_previous must be whsec_",
		"    secret_previous: whsec_hush":                                "line 5: secret_previous must be whsec_",
		"    stores: [eu]":                                               "line 5: stores must",
		"    types: []":                                                  "line 5: types must",
		"    types:\n      - payment.recieved":                           "line 6: types must",
		"    order_prefix:":                                              "line 5: order_prefix must",
		"    headers: {Webhook-Id: hush}":                                "line 5",
		"    headers: {X-Key: \"hush\\r\\nB: c\"}":                       "line 5",
		"    headers: {X-Key: “ ”}":                                      "line 5: a header's value is blank",
		"    expect_status: 404":                                         "line 5: expect_status must",
		"    expect_status: hush":                                        "line 5: expect_status must",
		"    ca_file: hush":                                              "line 5: ca_file cannot be read",
		"    ca_file: d.yaml":                                            "line 5: ca_file must hold whole certificates",
		"    key_file: d.yaml":                                           "line 2: cert_file is missing",
		second + "http://b\n    ca_file: d.yaml":                         "line 7: url must start with https",
		"    headers: [hush]":                                            "line 5: headers must",
		second + "shop.example/hush":                                     "line 7: url must",
		second + "ftp://shop.example/hush":                               "line 7: url must",
		second + "https://user:12/hush@shop.example":                     "line 7: url must",
		"  - {name: b, url: http://b}":                                   "line 5",
		strings.Replace(second, "name: b", "name: shop", 1) + "http://b": "line 5: the name shop is used twice",
	} {
		t.Run(rest, func(t *testing.T) {
			_, _, err := withDestinations(firstDestination + rest).load(t)
			require.ErrorContains(t, err, want)
			require.NotContains(t, err.Error(), "hush")
		})
	}
}

func TestDestinationsAreTheSameHoweverTheyAreSaved(t *testing.T) {
	const file = firstDestination + "    order_prefix: 007\n    types: payout.*\n    headers: {x-key: 'Bearer hush'}\n"
	for name, save := range savedAs {
		_, keys, err := withDestinations(save(file)).load(t)
		require.NoError(t, err, name)
		d := keys.Destinations[0]
		require.Equal(t, "https://shop.example "+signingSecret+" 007 [payout.*] Bearer hush",
			fmt.Sprint(d.Origin(), " ", d.Secret.Reveal(), " ", d.OrderPrefix, " ", d.Types, " ", d.Headers["X-Key"].Reveal()), name)
	}
}
