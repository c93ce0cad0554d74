package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

var (
	storeName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)
	storeKeys = []string{
		"name", "api_key", "api_secret", "api_key_previous", "api_secret_previous", "signed_responses",
		"api_key_file", "api_secret_file", "api_key_previous_file", "api_secret_previous_file",
	}
	// An unknown key is quoted only if it could not be a misplaced secret.
	harmlessKey = regexp.MustCompile(`^(?i:api|stor|nam|sig|sec|key|prev)[A-Za-z_-]{0,24}$`)
	beforeValue = regexp.MustCompile(`(?m)^[\p{Zs}-]*\w+\p{Zs}*:\p{Zs}*`)
	anySpace    = regexp.MustCompile(`\p{Zs}`)
	errorLine   = regexp.MustCompile(`^yaml: (line \d+): `)
)

// storesFile walks the YAML's nodes instead of decoding into a struct. That
// keeps each value's text as written, gives every error its line, and avoids
// the library's messages, which quote values.
type storesFile struct {
	path            string
	signedResponses bool
	stores          []keyring.Store
}

func (f *storesFile) read() error {
	root, err := parseYAML(f.path)
	if err != nil {
		return err
	}
	top, err := mapping(root, []string{"stores"})
	if err != nil {
		return err
	}
	list := top["stores"]
	if list == nil || list.Kind != yaml.SequenceNode || len(list.Content) == 0 {
		return at(root, errors.New("stores must be a list of at least one store"))
	}
	for _, node := range list.Content {
		if err := f.add(node); err != nil {
			return err
		}
	}
	return nil
}

func parseYAML(path string) (*yaml.Node, error) {
	text, err := readText(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) {
			return nil, fmt.Errorf("line %d: this is not valid UTF-8: save the file as UTF-8", i+1)
		}
	}
	var document, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(tidy(text)))
	if err = decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, errors.New("it is empty")
	} else if err == nil {
		if err = decoder.Decode(&second); errors.Is(err, io.EOF) || err == nil && second.Content[0].Tag == "!!null" {
			return document.Content[0], nil
		} else if err == nil {
			return nil, at(&second, errors.New("a second YAML document would be ignored: list every store in one"))
		}
	}
	problem := "this is not valid YAML: indent with spaces, and put a value in single quotes if it starts with a symbol"
	if line := errorLine.FindStringSubmatch(err.Error()); line != nil {
		problem = "near " + line[1] + ": " + problem
	}
	return nil, errors.New(problem)
}

// tidy undoes what pasting from a web page does to the spaces around a key, and
// drops what some editors leave at the end of a file. No value is touched.
func tidy(text string) string {
	text = beforeValue.ReplaceAllStringFunc(text, func(prefix string) string { return anySpace.ReplaceAllString(prefix, " ") })
	return strings.TrimRight(text, "\x1a \t\n") + "\n"
}

func at(node *yaml.Node, err error) error { return fmt.Errorf("line %d: %w", node.Line, err) }

func mapping(node *yaml.Node, known []string) (map[string]*yaml.Node, error) {
	expected := strings.Join(known, ", ")
	if node.Kind != yaml.MappingNode {
		return nil, at(node, fmt.Errorf("expected `key: value` with the keys %s", expected))
	}
	values := map[string]*yaml.Node{}
	for pair := range slices.Chunk(node.Content, 2) {
		key, value := trim(pair[0].Value), pair[1]
		switch {
		case values[key] != nil:
			return nil, at(pair[0], fmt.Errorf("%s is given twice", key))
		case slices.Contains(known, key):
			values[key] = value
			// The comment after an empty value is attached to its key.
			value.LineComment += pair[0].LineComment
		case harmlessKey.MatchString(key):
			return nil, at(pair[0], fmt.Errorf("unknown key %s; the keys are %s", key, expected))
		default:
			return nil, at(pair[0], fmt.Errorf("unknown key; the keys are %s", expected))
		}
	}
	return values, nil
}

func (f *storesFile) add(node *yaml.Node) error {
	values, err := mapping(node, storeKeys)
	if err != nil {
		return err
	}
	store := keyring.Store{SignedResponses: f.signedResponses}
	name := values["name"]
	if name == nil {
		return at(node, errors.New("this store has no name"))
	}
	if store.Name = trim(name.Value); !storeName.MatchString(store.Name) || store.Name == keyring.UnknownStore {
		return at(name, errors.New("a name is 1 to 64 ASCII letters, digits, _ . or -, and is not `unknown`"))
	}
	if signed := values["signed_responses"]; signed != nil && signed.Decode(&store.SignedResponses) != nil {
		return at(signed, errors.New("signed_responses must be true or false"))
	}
	if store.APIKey, err = f.secret(node, values, "api_key"); err != nil {
		return err
	}
	if store.Secret, err = f.secret(node, values, "api_secret"); err != nil {
		return err
	}
	if store.PreviousKey, err = f.secret(node, values, "api_key_previous"); err != nil && !errors.Is(err, errBlank) {
		return err
	}
	if store.Previous, err = f.secret(node, values, "api_secret_previous"); err != nil && !errors.Is(err, errBlank) {
		return err
	}
	if key, err := f.clash(store); err != nil {
		return at(cmp.Or(values[key], node), err)
	}
	f.stores = append(f.stores, store)
	return nil
}

func (f *storesFile) secret(store *yaml.Node, values map[string]*yaml.Node, key string) (secret.Text, error) {
	node, file := values[key], values[key+"_file"]
	switch {
	case node != nil && file != nil:
		return secret.Text{}, at(file, fmt.Errorf("both %s and %[1]s_file are given: keep one", key))
	case file != nil:
		path := trim(file.Value)
		if !filepath.IsAbs(path) {
			path = filepath.Join(filepath.Dir(f.path), path)
		}
		value, err := ReadSecret(strings.ToUpper("ALLSCALE_"+key), path)
		if err != nil {
			return secret.Text{}, at(file, fmt.Errorf("%s_file %w", key, err))
		}
		return value, nil
	case node == nil:
		return secret.Text{}, at(store, fmt.Errorf("%s is missing or %w", key, errBlank))
	}

	value := trim(node.Value)
	err := checkSecret(value)
	switch {
	case node.Kind != yaml.ScalarNode || node.Anchor != "" || node.Style&yaml.TaggedStyle != 0:
		err = errors.New("starts with a symbol that YAML acts on: put the value in single quotes")
	case node.Style == 0 && node.LineComment != "" && isChosenFreely(key):
		err = errAmbiguousHash
	case value == "" || node.Tag == "!!null":
		err = errBlank
	case node.Style == 0:
		value = unquote(value) // curly quotes, which YAML takes for text
	}
	if err != nil {
		return secret.Text{}, at(node, fmt.Errorf("%s %w", key, err))
	}
	return secret.New(value), nil
}

// clash returns the key to blame if store cannot stand beside those before it.
func (f *storesFile) clash(store keyring.Store) (string, error) {
	if overlap(store.Secrets(), store.APIKeys()) {
		return "api_secret", errors.New("a secret equals api_key, which is sent in the clear with every webhook")
	}
	for _, other := range f.stores {
		switch {
		case other.Name == store.Name:
			return "name", fmt.Errorf("the name %s is used twice", store.Name)
		case overlap(store.APIKeys(), other.APIKeys()):
			return "api_key", fmt.Errorf("this api_key is already that of store %s", other.Name)
		// X-API-Key is not signed, so one store's webhook could be replayed as the other's payment.
		case overlap(store.Secrets(), other.Secrets()):
			return "api_secret", fmt.Errorf("a secret is shared with store %s; each store needs its own", other.Name)
		}
	}
	return "", nil
}
