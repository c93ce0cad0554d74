package payload

// Currencies are those whose numbers AllScale has published.
var Currencies = map[int64]string{1: "USD", 9: "AUD", 27: "CAD", 31: "CNY", 44: "EUR", 48: "GBP", 57: "HKD", 72: "JPY", 126: "SGD"}
