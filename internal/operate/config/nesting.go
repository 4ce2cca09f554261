package config

import (
	"fmt"
	"regexp"
	"strings"
)

// The TOML library spells out the whole path of each key and of each of its parts,
// so a small file could otherwise take all memory.
const maxKeySize, maxKeyParts, maxNesting = 256, 8, 8

// token matches a string of any of TOML's four kinds, a comment, or a character that gives structure.
// A string that is not closed matches too, so that no text is searched twice.
var token = regexp.MustCompile(`(?s)"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\z)|'''.*?(?:'{3,5}|\z)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#[^\n]*|[][{}=,.\n]`)

// checkNesting goes before the parser, and leaves all other faults to it.
func checkNesting(path, text string) error {
	var depth, keyStart, dots int
	inValue := false
	for at := 0; ; {
		place := token.FindStringIndex(text[at:])
		if place == nil {
			return nil
		}
		start := at + place[0]
		at += place[1]
		mark := text[start]
		switch mark {
		case '"', '\'', '#':
			continue
		case '.':
			dots++
		case '[', '{':
			depth++
		case ']', '}':
			depth = max(0, depth-1)
		}
		endsKey := mark == '=' || mark == ']' && !inValue
		if depth > maxNesting || dots >= maxKeyParts || endsKey && len(strings.TrimSpace(text[keyStart:start])) > maxKeySize {
			return fmt.Errorf("%s:%d: a key may have %d parts and %d characters, and brackets may nest %d deep; check that this is the right file",
				path, 1+strings.Count(text[:start], "\n"), maxKeyParts, maxKeySize, maxNesting)
		}
		if mark != '.' {
			keyStart = at
			dots = 0
		}
		inValue = mark == '=' || inValue && (mark != '\n' || depth > 0)
	}
}
