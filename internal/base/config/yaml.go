package config

import (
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
	itemName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)
	// An unknown key is quoted only if it could not be a misplaced secret.
	harmlessKey = regexp.MustCompile(`^(?i:api|stor|nam|sig|sec|key|prev|dest|url|typ|event|order|head|cert|ca[_-]|expect)[A-Za-z_-]{0,24}$`)
	beforeValue = regexp.MustCompile(`(?m)^[\p{Zs}-]*\w[\w-]*\p{Zs}*:\p{Zs}*`)
	anySpace    = regexp.MustCompile(`\p{Zs}`)
	errorLine   = regexp.MustCompile(`^yaml: (line \d+): `)
)

// yamlFile is a list of named items with secrets. It walks the YAML's nodes
// instead of decoding into a struct. That keeps each value's text as written,
// gives every error its line, and avoids the library's messages, which quote values.
type yamlFile struct {
	path string
	// A secret's own file may hold VARIABLE=value, where VARIABLE is variablePrefix and the YAML key, in upper case.
	variablePrefix string
}

// read calls add for each item of the list under key. A list with fewer than least items is an error.
func (f yamlFile) read(key string, least int, add func(*yaml.Node) error) error {
	root, err := parseYAML(f.path)
	if err != nil {
		return err
	}
	top, err := mapping(root, []string{key})
	if err != nil {
		return err
	}
	list := top[key]
	if list == nil || list.Kind != yaml.SequenceNode || len(list.Content) < least {
		return at(root, fmt.Errorf("%s must be a list of at least one %s", key, strings.TrimSuffix(key, "s")))
	}
	for _, node := range list.Content {
		if err := add(node); err != nil {
			return err
		}
	}
	return nil
}

func readName(item *yaml.Node, values map[string]*yaml.Node, of string) (string, error) {
	node := values["name"]
	if node == nil {
		return "", at(item, fmt.Errorf("this %s has no name", of))
	}
	name := trim(node.Value)
	if !itemName.MatchString(name) || name == keyring.UnknownStore {
		return "", at(node, errors.New("a name is 1 to 64 ASCII letters, digits, _ . or -, and is not `unknown`"))
	}
	return name, nil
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
			return nil, at(&second, errors.New("a second YAML document would be ignored: put the whole list in one"))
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
		key := trim(pair[0].Value)
		value := pair[1]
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

func (f yamlFile) secret(item *yaml.Node, values map[string]*yaml.Node, key string) (secret.Text, error) {
	node := values[key]
	file := values[key+"_file"]
	switch {
	case node != nil && file != nil:
		return secret.Text{}, at(file, fmt.Errorf("both %s and %[1]s_file are given: keep one", key))
	case file != nil:
		value, err := ReadSecret(strings.ToUpper(f.variablePrefix+key), f.pathIn(file))
		if err != nil {
			return secret.Text{}, at(file, fmt.Errorf("%s_file %w", key, err))
		}
		return value, nil
	case node == nil:
		return secret.Text{}, at(item, fmt.Errorf("%s is missing or %w", key, errBlank))
	}

	return secretValue(node, key, mayContainHash(key))
}

// pathIn returns the path that node holds, resolved against the YAML file's folder. It returns "" for a nil node.
func (f yamlFile) pathIn(node *yaml.Node) string {
	if node == nil {
		return ""
	}
	path := trim(node.Value)
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(f.path), path)
}

func secretValue(node *yaml.Node, key string, chosenFreely bool) (secret.Text, error) {
	value := trim(node.Value)
	err := checkSecret(value)
	if node.Style == 0 {
		value = Unquote(value) // curly quotes, which YAML takes for text
	}
	switch {
	case node.Kind != yaml.ScalarNode || node.Anchor != "" || node.Style&yaml.TaggedStyle != 0:
		err = errors.New("starts with a symbol that YAML acts on: put the value in single quotes")
	case node.Style == 0 && node.LineComment != "" && chosenFreely:
		err = errAmbiguousHash
	case value == "" || node.Tag == "!!null":
		err = errBlank
	}
	if err != nil {
		return secret.Text{}, at(node, fmt.Errorf("%s %w", key, err))
	}
	return secret.New(value), nil
}
