package setup

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/BurntSushi/toml"

	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/split"
)

// PublisherFile is the name of the configuration that RunPublisher writes.
const PublisherFile = "publish.toml"

// RunPublisher is Run for viewmerge publish, which signs the zone itself. The directory may
// be a site that Run has made, whose keys are then kept.
func (p *Plan) RunPublisher(ctx context.Context, now time.Time) (*split.View, error) {
	configPath, err := p.begin(PublisherFile, "move it away, or choose another --dir")
	if err != nil {
		return nil, err
	}
	source, _, view, err := p.readSource(ctx)
	if err != nil {
		return nil, err
	}
	source.Servers = nil
	pairs, err := p.keysFor(view.Zone.Apex(), now)
	if err != nil {
		return nil, err
	}
	form := edition.Whole
	if pairs[0].OptIn() {
		form = edition.Secure
	}
	name, nameErr := toml.Marshal(map[string]string{"name": view.Zone.Apex().String()})
	table, tableErr := toml.Marshal(source)
	text := fmt.Sprintf(publisherTemplate, p.Listen, p.layout.publisherState, p.Admin, strings.TrimSpace(string(name)), p.layout.keys, p.layout.anchor, table, form)
	if err := errors.Join(nameErr, tableErr, p.writeAnchor(pairs, now)); err != nil {
		return nil, err
	}
	if err := p.CheckConfig(configPath, text); err != nil {
		return nil, fmt.Errorf("%w (--listen sets the publisher's address)", err)
	}
	return view, p.writeConfig(configPath, text)
}

const publisherTemplate = `listen = [%q]
state_dir = %q

[admin]
listen = %q
hosts = ["localhost"]

[[zone]]
%s
keys = %q
anchor = %q
# Before the parent gets the DS, name its servers, so that no change of keys can break the zone.
# parent_servers = ["198.51.100.1"]

# With this table, the keys roll by themselves; see docs/keys.md.
# [zone.policy]
# zsk_lifetime = "90d"

[zone.source]
%s
# The first entry that matches a client decides. This one is for trying it out.
[[zone.secondary]]
gets = %q
allow = ["127.0.0.1", "::1"]

# Add an entry for each provider, with gets = "whole", and one for the proxies, with gets = "secure".
# [[zone.secondary]]
# gets = %[8]q
# allow = ["198.51.100.0/24"]
# notify = ["198.51.100.7"]
# tsig = "provider.key"
`
