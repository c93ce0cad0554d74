package config

import (
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/agnivade/levenshtein"
	"github.com/alecthomas/kong"
)

// A shop's own variables may share the environment and .env, so a warning names a variable only if it resembles a
// setting that is not set. No warning quotes a value.

var settingNames = sync.OnceValue(func() (names []string) {
	for _, flag := range kong.Must(new(Service), kong.NoDefaultHelp()).Model.Flags {
		names = append(names, variable(flag))
	}
	return names
})

// otherNames matches the names that other programs use for each required setting.
var otherNames = map[string]*regexp.Regexp{
	"ALLSCALE_API_KEY":    regexp.MustCompile(`^ALL_?SCALE_?(API|PUBLIC|STORE|ACCESS)?_?KEY(_ID)?$`),
	"ALLSCALE_API_SECRET": regexp.MustCompile(`^ALL_?SCALE\w*SECRET(_KEY)?$`),
	"DATABASE_URL":        regexp.MustCompile(`(^|_)(POSTGRES(QL)?|PG|DB|DATABASE)_?(\w+_)?(UR[LI]|DSN|CONNECTION_STRING)$`),
	"REDIS_URL":           regexp.MustCompile(`(^|_)(REDIS|VALKEY|KV)\w*(UR[LI]|DSN)$`),
}

// variables splits the names that have a value, in the environment or in .env, into settings and others. NAME and
// NAME_FILE both count as set if either is.
func variables() (set map[string]bool, others []string) {
	var names []string
	for _, pair := range os.Environ() {
		if name, value, _ := strings.Cut(pair, "="); value != "" {
			names = append(names, name)
		}
	}
	file, _ := readDotenv(DotenvPath) // a bad file is reported when the settings are read
	for name, e := range file.entries {
		if Unquote(e.raw) != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	set = map[string]bool{}
	for _, name := range slices.Compact(names) {
		if slices.Contains(settingNames(), name) {
			set[name] = true
			set[name+fileSuffix] = true
			set[strings.TrimSuffix(name, fileSuffix)] = true
		} else {
			others = append(others, name)
		}
	}
	return set, others
}

// Misspellings returns a warning for each variable that was probably meant as a setting.
func Misspellings() (warnings []string) {
	set, others := variables()
	for _, name := range others {
		if setting := intendedSetting(name, !set["STORES_FILE"]); setting != "" && !set[setting] {
			warnings = append(warnings, fmt.Sprintf("%s is not a setting, and is ignored: did you mean %s?", name, setting))
		}
	}
	return warnings
}

func intendedSetting(name string, needsStore bool) string {
	for _, setting := range settingNames() {
		if isMisspelt(name, setting) {
			return setting
		}
	}
	// Only the other names of AllScale's settings are tried. A name such as POSTGRES_URL may well be the shop's own.
	for _, setting := range []string{"ALLSCALE_API_KEY", "ALLSCALE_API_SECRET"} {
		if needsStore && otherNames[setting].MatchString(name) {
			return setting
		}
	}
	return ""
}

var saysMissing = regexp.MustCompile(`is not set|is missing|no store is configured`)

// WithLookalikes finds the lines of message that say a setting is missing, and adds to each the similar variables that
// are set.
func WithLookalikes(message string) string {
	lines := strings.Split(message, "\n")
	for i, line := range lines {
		if !saysMissing.MatchString(line) {
			continue
		}
		set, others := variables()
		for _, setting := range slices.Sorted(maps.Keys(otherNames)) {
			found := slices.DeleteFunc(slices.Clone(others), func(name string) bool {
				return !isMisspelt(name, setting) && !otherNames[setting].MatchString(strings.ToUpper(name))
			})
			if len(found) > 0 && !set[setting] && strings.Contains(line, setting) {
				lines[i] += fmt.Sprintf("; found %s, but only %s is read", strings.Join(found, " and "), setting)
			}
		}
	}
	return strings.Join(lines, "\n")
}

var sameWords = map[string]string{
	"ADDRESS": "ADDR", "URI": "URL", "MAXIMUM": "MAX", "IPS": "CIDRS", "IP": "CIDRS", "PROXY": "PROXIES", "OLD": "PREVIOUS", "PREV": "PREVIOUS", "ALLOW": "ALLOWED",
}

// isMisspelt reports whether name looks like a mistyped setting. It compares word by word, since APP_TOKEN is one
// letter from API_TOKEN and yet is no typo.
func isMisspelt(name, setting string) bool {
	typed := strings.FieldsFunc(strings.ToUpper(name), func(r rune) bool { return r == '_' || r == '-' || r == '.' })
	meant := strings.Split(setting, "_")
	if strings.Join(typed, "") == strings.Join(meant, "") {
		return true
	}
	if len(typed) > len(meant) && (typed[0] == "ALLSCALE" || typed[0] == "RECEIVER") && meant[0] != "ALLSCALE" {
		typed = typed[1:]
	}
	if len(typed) != len(meant) {
		return false
	}
	for _, word := range typed { // in any order
		i := slices.IndexFunc(meant, func(other string) bool { return isTypo(word, other) })
		if i < 0 {
			return false
		}
		meant = slices.Delete(meant, i, i+1)
	}
	return true
}

func isTypo(typed, meant string) bool {
	sameLetters := slices.Equal(slices.Sorted(slices.Values([]byte(typed))), slices.Sorted(slices.Values([]byte(meant))))
	return sameLetters || sameWords[typed] == meant || typed == meant+"S" ||
		len(meant) > 4 && levenshtein.ComputeDistance(typed, meant) <= 1+len(meant)/9 ||
		len(meant) == 4 && len(typed) != 4 && levenshtein.ComputeDistance(typed, meant) == 1
}
