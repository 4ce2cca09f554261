package zonefile

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"

	"viewmerge/internal/dns/rdata"
)

// maxWidth is BIND's limit for the text of one number.
const maxWidth = 127

var (
	rangeText    = regexp.MustCompile(`^(\d+)-(\d+)(?:/(\d+))?$`)
	modifierText = regexp.MustCompile(`^\{([-+]?\d+)(?:,(\d+)(?:,([doxXnN]))?)?\}`)

	errGenerate = errors.New("write $GENERATE START-STOP[/STEP] NAME [TTL] [IN] TYPE DATA")
)

// generate follows BIND's $GENERATE. It leaves the owner for the next entry as it was.
func (r *reader) generate(arguments []rdata.Token) error {
	const minArguments = 4
	if len(arguments) < minArguments {
		return errGenerate
	}
	numbers, err := parseRange(arguments[0].Text)
	if err != nil {
		return err
	}
	h, dataTokens, err := readHead(arguments[2:])
	if err != nil {
		return err
	}
	ownerForm, err := parseTemplate(arguments[1].Text, numbers)
	if err != nil {
		return err
	}
	dataForm, err := parseTemplate(generatedData(dataTokens), numbers)
	if err != nil {
		return err
	}
	if err := r.expansion.spend(numbers.count(), 0); err != nil {
		return err
	}
	g := generator{reader: r, head: h, ownerForm: ownerForm, dataForm: dataForm}
	for i := range numbers.count() {
		if err := g.emitFor(numbers.start + int64(i)*numbers.step); err != nil {
			return err
		}
	}
	return nil
}

// generatedData returns the text that is read as data once its numbers are filled in.
// BIND takes one token, whose quotation marks only hold it together. Several tokens are
// taken as they stand.
func generatedData(tokens []rdata.Token) (text []byte) {
	if len(tokens) == 1 {
		return unshieldQuotes(&tokens[0])
	}
	for _, token := range tokens {
		if !token.Joined {
			text = append(text, ' ')
		}
		if token.Quoted {
			text = fmt.Appendf(text, `"%s"`, token.Text)
		} else {
			text = append(text, token.Text...)
		}
	}
	return text
}

// generator makes the records of one $GENERATE.
type generator struct {
	*reader
	head                head
	ownerForm, dataForm template

	text, name []byte
	lexer      lexer
}

func (g *generator) emitFor(n int64) (err error) {
	g.text = g.ownerForm.fill(g.text[:0], n)
	g.name, err = rdata.AppendTokenName(g.name[:0], &rdata.Token{Text: g.text}, g.origin)
	if err != nil {
		return fmt.Errorf("the name %w", err)
	}
	g.text = g.dataForm.fill(g.text[:0], n)
	if len(g.text) > maxEntrySize {
		return fmt.Errorf("the data has more than %d MB, the limit for one entry", maxEntrySize>>20)
	}
	g.lexer.reset()
	complete, err := g.lexer.feed(g.text)
	switch {
	case err != nil:
		return err
	case !complete:
		return g.lexer.unclosed()
	}
	if err := g.emit(g.name, g.head, g.lexer.tokens); err != nil {
		return err
	}
	// A short text can make long data, as a WKS with one high port does.
	return g.expansion.spend(0, len(g.name)+max(len(g.text), g.data.Size()))
}

type numberRange struct{ start, stop, step int64 }

func (n numberRange) count() int { return int(min((n.stop-n.start)/n.step+1, math.MaxInt32)) }

func parseRange(text []byte) (numberRange, error) {
	bad := fmt.Errorf("the range %s is not START-STOP[/STEP], rising, with numbers up to %d", rdata.Quote(text), math.MaxInt32)
	match := rangeText.FindSubmatch(text)
	if match == nil {
		return numberRange{}, bad
	}
	start, startErr := parseNumber(match[1], 0)
	stop, stopErr := parseNumber(match[2], 0)
	step, stepErr := parseNumber(match[3], 1)
	if errors.Join(startErr, stopErr, stepErr) != nil || stop < start || step == 0 {
		return numberRange{}, bad
	}
	return numberRange{start, stop, step}, nil
}

// parseNumber reads a number of 32 bits with its sign, which may be left out.
func parseNumber(text []byte, usual int64) (int64, error) {
	if len(text) == 0 {
		return usual, nil
	}
	return strconv.ParseInt(string(text), 10, 32)
}

// template is text with places for a number.
type template []piece

// piece is some text, and then the number unless base is 0.
type piece struct {
	text   []byte
	offset int64
	width  int
	base   byte // d, o, x, X, n or N
}

// parseTemplate finds each $ and ${OFFSET[,WIDTH[,BASE]]}. $$ is a dollar sign, and an
// escape is left for whoever reads the result.
func parseTemplate(text []byte, numbers numberRange) (template, error) {
	pieces := template{{}}
	for len(text) > 0 {
		last := &pieces[len(pieces)-1]
		size := 1
		switch {
		case text[0] == '\\':
			size = min(2, len(text))
			last.text = append(last.text, text[:size]...)
		case text[0] != '$':
			last.text = append(last.text, text[0])
		case bytes.HasPrefix(text, []byte("$$")):
			size = 2
			last.text = append(last.text, '$')
		default:
			modifierSize, err := last.parseModifier(text[1:], numbers)
			if err != nil {
				return nil, err
			}
			size += modifierSize
			pieces = append(pieces, piece{})
		}
		text = text[size:]
	}
	return pieces, nil
}

// parseModifier reads what follows a dollar sign, and returns how much belongs to it.
func (p *piece) parseModifier(text []byte, numbers numberRange) (size int, err error) {
	p.base = 'd'
	if !bytes.HasPrefix(text, []byte("{")) {
		return 0, nil
	}
	match := modifierText.FindSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("%s does not start as {OFFSET[,WIDTH[,BASE]]} does, with the base d, o, x, X, n or N", rdata.Quote(text))
	}
	offset, offsetErr := parseNumber(match[1], 0)
	width, widthErr := parseNumber(match[2], 0)
	if offsetErr != nil || widthErr != nil || width > maxWidth || numbers.stop+offset > math.MaxInt32 {
		return 0, fmt.Errorf("%s gives a number above %d, or one wider than %d", rdata.Quote(match[0]), math.MaxInt32, maxWidth)
	}
	p.offset = offset
	p.width = int(width)
	if len(match[3]) > 0 {
		p.base = match[3][0]
	}
	return len(match[0]), nil
}

// fill stops early once the text is too long for any use.
func (t template) fill(dst []byte, n int64) []byte {
	for i := 0; i < len(t) && len(dst) <= maxEntrySize; i++ {
		p := &t[i]
		dst = append(dst, p.text...)
		switch value := n + p.offset; p.base {
		case 0:
		case 'd':
			dst = fmt.Appendf(dst, "%0*d", p.width, value)
		case 'n', 'N':
			dst = appendNibbles(dst, uint32(value), p.width, p.base == 'N')
		default:
			dst = fmt.Appendf(dst, "%0*"+string(p.base), p.width, uint32(value))
		}
	}
	return dst
}

// appendNibbles appends hexadecimal digits as labels, the lowest first, as ip6.arpa has
// them. The width counts the dots too.
func appendNibbles(dst []byte, value uint32, width int, capitals bool) []byte {
	digits := "0123456789abcdef"
	if capitals {
		digits = "0123456789ABCDEF"
	}
	for size := 0; size == 0 || value != 0 || size < width; size++ {
		if size%2 == 1 {
			dst = append(dst, '.')
		} else {
			dst = append(dst, digits[value&0xf])
			value >>= 4
		}
	}
	return dst
}
