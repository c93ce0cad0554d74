package e2e

import (
	"testing"
)

func TestCoinsOfRetiredAndLocalNetworksAreTestCoins(t *testing.T) {
	d := deploy(t)
	r := d.serve()
	var want []string
	for _, chain := range []string{"5", "11", "80001", "31337", "1337", "420", "84531", "421613"} {
		d.register(chain, chain, "12.34")
		r.pays(chain, "chain_id="+chain)
		want = append(want, chain+" test_coins")
	}
	for _, chain := range []string{"1", "10", "56", "137", "8453", "42161"} {
		d.register(chain, chain, "12.34")
		r.pays(chain, "chain_id="+chain)
		want = append(want, chain+" matched")
	}
	d.paymentEvents(want...)
}
