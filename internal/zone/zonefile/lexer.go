package zonefile

import (
	"errors"
	"fmt"
	"unicode"
	"unicode/utf8"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/sys/textfile"
)

// maxEntrySize bounds the lines that parentheses join.
const maxEntrySize = textfile.MaxLine

// lexer splits one entry of a master file into tokens (RFC 1035 5.1). It is fed the
// entry's lines, and the tokens are good until it is reset.
type lexer struct {
	tokens []rdata.Token

	text []byte // the lines so far, each with a line feed
	position
}

// position is how far a lexer has come in its text.
type position struct {
	at       int
	tokenEnd int // of the last token
	depth    int // of parentheses
	quoteAt  int // where the open quoted text starts, or 0
}

// endsWord has the characters that end a word, or that need a closer look.
var endsWord = func() (ends [256]bool) {
	for c := range ends {
		ends[c] = c <= ' ' || c > '~'
	}
	for _, c := range `;()"\` {
		ends[c] = true
	}
	return ends
}()

func (l *lexer) reset() {
	l.tokens = l.tokens[:0]
	l.text = l.text[:0]
	l.position = position{tokenEnd: -1}
}

// indented reports whether the entry starts with a blank, and so has no owner.
func (l *lexer) indented() bool { return l.text[0] == ' ' || l.text[0] == '\t' }

// feed takes the entry's next line, and reports whether that is its last.
func (l *lexer) feed(line []byte) (complete bool, err error) {
	if len(l.text)+len(line) > maxEntrySize {
		return false, fmt.Errorf("%w within %d MB, the limit for one entry", l.unclosed(), maxEntrySize>>20)
	}
	l.text = append(l.text, line...)
	l.text = append(l.text, '\n')
	for l.at < len(l.text) && err == nil {
		if l.quoteAt > 0 {
			err = l.scanQuoted()
		} else {
			err = l.scanNext()
		}
	}
	return l.depth == 0 && l.quoteAt == 0, err
}

// unclosed says why an entry is not complete.
func (l *lexer) unclosed() error {
	if l.quoteAt > 0 {
		return errors.New("a quotation mark is never closed")
	}
	return errors.New("a parenthesis is never closed")
}

// scanNext takes the plain words that come next, and then one thing that is none.
func (l *lexer) scanNext() error {
	l.scanPlainWords()
	switch l.text[l.at] {
	case ' ', '\t', '\n':
	case ';':
		l.at = len(l.text) - 1
	case '(':
		l.depth++
	case ')':
		if l.depth == 0 {
			return errors.New("a parenthesis is closed that was never opened")
		}
		l.depth--
	case '"':
		l.quoteAt = l.at + 1
	default:
		return l.scanWord()
	}
	l.at++
	return nil
}

// scanPlainWords takes words that have no special character, and a blank or the line's
// end after them. Nearly every line is nothing else.
func (l *lexer) scanPlainWords() {
	text, tokens := l.text, l.tokens
	for start := l.at; ; {
		end := skipPlain(text, start)
		isBlank := text[end] == ' ' || text[end] == '\t'
		if end > start && (isBlank || text[end] == '\n') {
			tokens = append(tokens, rdata.Token{Text: text[start:end]})
			start = end
		}
		if !isBlank {
			l.tokens, l.at = tokens, start
			return
		}
		start = end + 1
	}
}

// skipPlain is stopped at the latest by the line feed that text ends in.
func skipPlain(text []byte, at int) int {
	for !endsWord[text[at]] {
		at++
	}
	return at
}

func (l *lexer) scanWord() error {
	text, end := l.text, l.at
	for {
		end = skipPlain(text, end)
		switch text[end] {
		case ' ', '\t', '\n', ';', '(', ')', '"':
			l.tokens = append(l.tokens, rdata.Token{Text: text[l.at:end]})
			l.at = end
			l.tokenEnd = end
			return nil
		case '\\':
			end++
			if text[end] != '\n' {
				end++
			}
		default:
			odd, size := utf8.DecodeRune(text[end:])
			if misleads(odd) && !l.inPath() {
				return fmt.Errorf(`%+q is not plain ASCII; remove it, write it with \DDD escapes, or put the text in straight quotation marks`, odd)
			}
			end += size
		}
	}
}

// misleads reports whether a character is invisible, or looks like a blank or a
// quotation mark. Editors put such in by themselves, and BIND would take them for data.
func misleads(c rune) bool {
	return unicode.In(c, unicode.Cc, unicode.Cf, unicode.Z, unicode.Pi, unicode.Pf)
}

// inPath reports whether the next token names a file, and so may have any character.
func (l *lexer) inPath() bool { return len(l.tokens) == 1 && isKeyword(l.tokens[0].Text, "$INCLUDE") }

// scanQuoted stops at the closing mark, or after a line end that a backslash shields.
func (l *lexer) scanQuoted() error {
	for ; l.at < len(l.text); l.at++ {
		switch l.text[l.at] {
		case '\\':
			l.at++
		case '\n':
			return errors.New("a quotation mark is not closed on its line")
		case '"':
			l.tokens = append(l.tokens, rdata.Token{Text: l.text[l.quoteAt:l.at], Quoted: true, Joined: l.tokenEnd == l.quoteAt-1})
			l.quoteAt = 0
			l.at++
			l.tokenEnd = l.at
			return nil
		}
	}
	return nil
}

// isKeyword compares text, in any letter case, with a keyword in capitals.
func isKeyword(text []byte, keyword string) bool {
	if len(text) != len(keyword) {
		return false
	}
	for i, c := range text {
		if 'a' <= c && c <= 'z' {
			c -= 'a' - 'A'
		}
		if c != keyword[i] {
			return false
		}
	}
	return true
}
