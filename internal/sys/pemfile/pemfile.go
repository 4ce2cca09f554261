// Package pemfile reads the certificates and keys of TLS.
package pemfile

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"viewmerge/internal/sys/textfile"
)

// LoadKeyPair reads a certificate chain and its key in PEM format.
func LoadKeyPair(chainPath, keyPath string) (tls.Certificate, error) {
	chain, err := textfile.ReadFile(chainPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := textfile.ReadFile(keyPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair([]byte(chain), []byte(key))
}

// LoadAuthorities reads certificates in PEM format. With no path it returns nil, which stands for the system's.
func LoadAuthorities(path string) (pool *x509.CertPool, err error) {
	if path == "" {
		return pool, nil
	}
	text, err := textfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pool = x509.NewCertPool()
	if !pool.AppendCertsFromPEM([]byte(text)) {
		return nil, fmt.Errorf("%s has no certificate in PEM format", path)
	}
	return pool, nil
}
