package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

// The usual .env libraries expand $ and cut at #, which silently changes a secret. This parser does neither: there are
// no escapes and no variables.

var (
	assignment       = regexp.MustCompile(`^(?:(?:export|set)[\s\p{Zs}]+)?([A-Za-z_][A-Za-z0-9_.-]*)[\s\p{Zs}]*=(.*)$`)
	commentStart     = regexp.MustCompile(`[\s\p{Zs}]#`)
	errAmbiguousHash = errors.New("has a # after a space, which could be a comment or part of the secret: put the value in quotes")
)

type dotenv struct {
	entries map[string]entry
	// The first line that is no assignment, comment or blank; 0 if there is none.
	badLine int
}

// entry is one assignment. Its value is checked only when a setting asks for it, since the file may serve other
// programs too.
type entry struct {
	line    int
	raw     string
	earlier *entry // the same name, further up
}

func parseDotenv(text string) dotenv {
	file := dotenv{entries: map[string]entry{}}
	lines := strings.Split(text, "\n")
	for i := 0; i < len(lines); i++ {
		line := trim(lines[i])
		match := assignment.FindStringSubmatch(line)
		if match == nil {
			if line != "" && line[0] != '#' && file.badLine == 0 {
				file.badLine = i + 1
			}
			continue
		}
		e := entry{line: i + 1, raw: match[2]}
		if earlier, repeated := file.entries[match[1]]; repeated {
			e.earlier = &earlier
		}
		// A quoted value may run over several lines.
		value := trim(e.raw)
		opening, size := utf8.DecodeRuneInString(value)
		if closing, quoted := quotes[opening]; quoted && !strings.Contains(value[size:], closing) {
			for i+1 < len(lines) {
				i++
				e.raw += "\n" + lines[i]
				if strings.Contains(lines[i], closing) {
					break
				}
			}
			if !strings.Contains(trim(e.raw)[size:], closing) && file.badLine == 0 {
				file.badLine = e.line
			}
		}
		file.entries[match[1]] = e
	}
	return file
}

func (e entry) read(isSecret bool) (string, error) {
	value, err := e.value(isSecret)
	for earlier := e.earlier; earlier != nil && err == nil; earlier = earlier.earlier {
		if other, _ := earlier.value(isSecret); other != "" && other != value {
			return "", fmt.Errorf("is also set, to another value, on line %d: keep one", earlier.line)
		}
	}
	return value, err
}

func (e entry) value(isSecret bool) (string, error) {
	value := trim(e.raw)
	opening, size := utf8.DecodeRuneInString(value)
	if closing, quoted := quotes[opening]; quoted {
		inner, rest, closed := strings.Cut(value[size:], closing)
		rest = trim(rest)
		if !closed || rest != "" && rest[0] != '#' {
			return "", errors.New("has unbalanced quotes; there are no escapes, so use the other kind of quote around it")
		}
		return trim(inner), nil
	}
	if comment := commentStart.FindStringIndex(e.raw); comment != nil {
		if isSecret {
			return "", errAmbiguousHash
		}
		return trim(e.raw[:comment[0]]), nil
	}
	return value, nil
}
