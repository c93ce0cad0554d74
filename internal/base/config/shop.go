package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

const minTokenLength = 24

var (
	destinationKeys = []string{
		"name", "url", "secret", "secret_previous", "stores", "types", "order_prefix", "headers", "url_file", "secret_file", "secret_previous_file",
		"expect_status", "ca_file", "cert_file", "key_file",
	}
	// eventType accepts any payout.<name>, since AllScale may add payout events.
	eventType = regexp.MustCompile(`^(payment\.(received|matched|\*)|checkout\.(underpaid|rejected|failed|canceled|expired|in_review|gave_up|not_found|\*)|payout\.([a-z_]+|\*))$`)

	headerName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,63}$`)
	ownHeader  = regexp.MustCompile(`(?i)^(webhook-.*|content-.*|transfer-encoding|connection|upgrade|te|trailer|expect)$`)
)

func (s Shop) apiToken(stores []keyring.Store) (secret.Text, error) {
	token, err := valueOrFile("API_TOKEN", s.APIToken, s.APITokenFile)
	if err != nil || !token.IsSet() {
		return token, err
	}
	for _, store := range stores {
		if token.Equal(store.APIToken) {
			return secret.Text{}, fmt.Errorf("API_TOKEN equals the api_token of store %s, which would then see every store", store.Name)
		}
	}
	return token, checkToken("API_TOKEN", token)
}

func checkToken(name string, token secret.Text) error {
	if utf8.RuneCountInString(token.Reveal()) < minTokenLength {
		return fmt.Errorf("%s must have at least %d characters", name, minTokenLength)
	}
	return nil
}

func (s Shop) destinations(stores []keyring.Store) ([]keyring.Destination, error) {
	file := destinationsFile{yamlFile: yamlFile{s.DestinationsFile, "FORWARD_"}, stores: stores}
	var err error
	file.destinations, err = s.defaultDestination()
	if err != nil || s.DestinationsFile == "" {
		return file.destinations, err
	}
	if err := file.read("destinations", 0, file.add); err != nil {
		return nil, fmt.Errorf("DESTINATIONS_FILE %s: %w", s.DestinationsFile, err)
	}
	return file.destinations, nil
}

func (s Shop) defaultDestination() ([]keyring.Destination, error) {
	address, urlErr := valueOrFile("FORWARD_URL", s.ForwardURL, s.ForwardURLFile)
	current, currentErr := valueOrFile("FORWARD_SECRET", s.ForwardSecret, s.ForwardSecretFile)
	previous, previousErr := previousValue("FORWARD_SECRET_PREVIOUS", s.ForwardSecretPrevious, s.ForwardSecretPreviousFile)
	// A secret without a URL may be the shop's own, in a .env that both read.
	if err := errors.Join(urlErr, currentErr, previousErr); err != nil || !address.IsSet() {
		return nil, err
	}
	d := keyring.Destination{Name: keyring.DefaultDestination, URL: address, Secret: current, Previous: previous, ExpectStatus: s.ForwardExpectStatus}
	if key, err := completeDestination(&d, certificateFiles{s.ForwardCAFile, s.ForwardCertFile, s.ForwardKeyFile}); err != nil {
		return nil, fmt.Errorf("FORWARD_%s %w", strings.ToUpper(key), err)
	}
	return []keyring.Destination{d}, nil
}

var errExpectStatus = errors.New("must be a status from 200 to 299")

// completeDestination checks d and reads its certificates. With an error, it returns the YAML key of the setting at
// fault.
func completeDestination(d *keyring.Destination, files certificateFiles) (key string, err error) {
	if !isWebAddress(d.URL.Reveal()) {
		return "url", errors.New("must be a URL such as https://shop.example/hooks/payments, " + encodingAdvice)
	}
	if _, err := keyring.SigningKey(d.Secret); err != nil {
		return "secret", err
	}
	if _, err := keyring.SigningKey(d.Previous); err != nil && d.Previous.IsSet() {
		return "secret_previous", err
	}
	if d.ExpectStatus != 0 && d.ExpectStatus/100 != 2 {
		return "expect_status", errExpectStatus
	}
	if files != (certificateFiles{}) && d.Origin().Scheme != "https" {
		return "url", errors.New("must start with https://, or its certificates would not be used")
	}
	return files.read(&d.Certificates)
}

const encodingAdvice = "with any @ / # in a password percent-encoded"

func isWebAddress(address string) bool {
	parsed, err := url.Parse(address)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "" || parsed.Fragment != "" {
		return false
	}
	// Refuse user:123/rest@host: with its / unescaped, the start of the password parses as a port, and would be shown.
	return parsed.User != nil || parsed.Port() == "" || !strings.Contains(parsed.Path+parsed.RawQuery, "@")
}

type destinationsFile struct {
	yamlFile
	stores       []keyring.Store
	destinations []keyring.Destination
}

func (f *destinationsFile) add(node *yaml.Node) error {
	values, err := mapping(node, destinationKeys)
	if err != nil {
		return err
	}
	var d keyring.Destination
	d.Name, err = readName(node, values, "destination")
	if err != nil {
		return err
	}
	if slices.ContainsFunc(f.destinations, func(other keyring.Destination) bool { return other.Name == d.Name }) {
		return at(values["name"], fmt.Errorf("the name %s is used twice", d.Name))
	}
	d.URL, err = f.secret(node, values, "url")
	if err != nil {
		return err
	}
	d.Secret, err = f.secret(node, values, "secret")
	if err != nil {
		return err
	}
	d.Previous, err = f.secret(node, values, "secret_previous")
	if err != nil && !errors.Is(err, errBlank) {
		return err
	}
	if status := values["expect_status"]; status != nil {
		d.ExpectStatus, err = strconv.Atoi(trim(status.Value))
		if err != nil {
			return at(status, fmt.Errorf("expect_status %w", errExpectStatus))
		}
	}
	files := certificateFiles{f.pathIn(values["ca_file"]), f.pathIn(values["cert_file"]), f.pathIn(values["key_file"])}
	if key, err := completeDestination(&d, files); err != nil {
		return at(cmp.Or(values[key], values[key+"_file"], node), fmt.Errorf("%s %w", key, err))
	}
	d.Headers, err = readHeaders(values["headers"])
	if err != nil {
		return err
	}
	if err := f.readFilters(values, &d); err != nil {
		return err
	}
	f.destinations = append(f.destinations, d)
	return nil
}

func (f *destinationsFile) readFilters(values map[string]*yaml.Node, d *keyring.Destination) (err error) {
	isStore := func(name string) bool {
		return slices.ContainsFunc(f.stores, func(s keyring.Store) bool { return s.Name == name })
	}
	d.Stores, err = readFilter(values["stores"], isStore, "stores must list names of configured stores")
	if err != nil {
		return err
	}
	d.Types, err = readFilter(values["types"], eventType.MatchString,
		"types must list types of event, such as payment.received or checkout.underpaid, or families such as payout.*")
	if prefix := values["order_prefix"]; err == nil && prefix != nil {
		d.OrderPrefix = prefix.Value
		if prefix.Kind != yaml.ScalarNode || prefix.Tag == "!!null" || d.OrderPrefix == "" {
			return at(prefix, errors.New("order_prefix must be some text: put it in quotes, or leave the key out"))
		}
	}
	return err
}

// readFilter takes one value or a list. An empty list is an error, since it could mean all or none.
func readFilter(node *yaml.Node, valid func(string) bool, problem string) (filter []string, err error) {
	if node == nil {
		return nil, nil
	}
	items := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode && len(node.Content) > 0 {
		items = node.Content
	}
	for _, item := range items {
		if !valid(trim(item.Value)) {
			return nil, at(item, errors.New(problem))
		}
		filter = append(filter, trim(item.Value))
	}
	return filter, nil
}

func readHeaders(node *yaml.Node) (headers map[string]secret.Text, err error) {
	if node == nil {
		return headers, nil
	}
	if node.Kind != yaml.MappingNode {
		return nil, at(node, errors.New("headers must be `Name: value` lines"))
	}
	headers = map[string]secret.Text{}
	for pair := range slices.Chunk(node.Content, 2) {
		name := http.CanonicalHeaderKey(trim(pair[0].Value))
		if !headerName.MatchString(name) || ownHeader.MatchString(name) || headers[name].IsSet() {
			return nil, at(pair[0], errors.New("this is no header's name, is given twice, or is one that the receiver sets itself"))
		}
		headers[name], err = secretValue(pair[1], "a header's value", true)
		if err != nil {
			return nil, err
		}
	}
	return headers, nil
}
