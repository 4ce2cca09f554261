// Package textfile reads text as people save it, and replaces files atomically.
package textfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	// MaxSmallFile bounds what ReadFile reads.
	MaxSmallFile = 16 << 20
	// MaxLine holds the largest record with every octet escaped.
	MaxLine = 1 << 20

	bufferSize = 16 << 10
)

var (
	utf8BOM     = []byte("\xef\xbb\xbf")
	errLongLine = fmt.Errorf("a line is longer than the limit of %d MB", MaxLine>>20)
)

// Lines scans r line by line as UTF-8. It undoes gzip, UTF-16, UTF-32,
// byte-order marks and any kind of line end.
func Lines(r io.Reader) (*bufio.Scanner, error) {
	buffered := bufio.NewReaderSize(r, bufferSize)
	if head, _ := buffered.Peek(2); bytes.Equal(head, []byte{0x1f, 0x8b}) {
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, fmt.Errorf("gzip: %w", err)
		}
		buffered = bufio.NewReaderSize(unzipped, bufferSize)
	}
	r = buffered
	head, err := buffered.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if wide := wideEncoding(head); wide != nil {
		r = wide.NewDecoder().Reader(r)
	}
	lines := bufio.NewScanner(r)
	lines.Buffer(make([]byte, bufferSize), 2*MaxLine) // splitLine sets the limit
	lines.Split(splitLine)
	return lines, nil
}

// wideEncoding goes by the byte-order mark, or else by where the zero octets of
// the first, ASCII, character stand.
func wideEncoding(head []byte) encoding.Encoding {
	switch {
	case len(head) < 4:
		return nil
	case head[2] == 0 && head[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case head[0] == 0 && head[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case head[0] == 0xff && head[1] == 0xfe, head[1] == 0 && head[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case head[0] == 0xfe && head[1] == 0xff, head[0] == 0 && head[2] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

func splitLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexByte(data, '\n')
	advance = end + 1
	if end < 0 {
		end, advance = len(data), len(data)
	}
	if cr := bytes.IndexByte(data[:end], '\r'); cr >= 0 && len(bytes.TrimLeft(data[cr:end], "\r")) > 0 {
		end, advance = cr, cr+1
	} else if end <= MaxLine && (len(data) == 0 || end == len(data) && !atEOF) {
		return 0, nil, nil
	}
	if end > MaxLine {
		return 0, nil, errLongLine
	}
	// Files that were joined keep their marks, and DOS ends a file with Ctrl-Z.
	line = data[:end]
	for bytes.HasPrefix(line, utf8BOM) {
		line = line[len(utf8BOM):]
	}
	for len(line) > 0 && (line[len(line)-1] == '\r' || line[len(line)-1] == 0x1a) {
		line = line[:len(line)-1]
	}
	return advance, line, nil
}

// ReadFile returns a small file's text, decoded as by Lines.
func ReadFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	lines, err := Lines(file)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	var text []byte
	for lines.Scan() {
		text = append(text, lines.Bytes()...)
		text = append(text, '\n')
		if len(text) > MaxSmallFile {
			return "", fmt.Errorf("%s: larger than %d MB; is it the right file?", path, MaxSmallFile>>20)
		}
	}
	if err := lines.Err(); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return string(text), nil
}
