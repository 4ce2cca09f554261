package store

import (
	"bytes"
	"maps"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
)

// Editor makes the next version of a zone, at a cost in proportion to the names that
// change. The zone that it starts from stays as it is, whatever goes wrong.
type Editor struct {
	from   *Zone
	drafts map[draftKey]draft
	owner  wire.Name
	data   []byte
}

type draftKey struct {
	owner  string
	hashed bool
}

// draft is the records of one node, with their TTLs.
type draft map[recordKey]uint32

type recordKey struct {
	rtype uint16
	data  string
}

// Edit starts the next version.
func (z *Zone) Edit() *Editor { return &Editor{from: z, drafts: map[draftKey]draft{}} }

// Remove takes a record out, whatever its TTL. It is an error if there is no such record.
func (e *Editor) Remove(r wire.Record) error {
	d, key, err := e.draftFor(&r)
	if err != nil {
		return err
	}
	if _, ok := d[key]; !ok {
		return recordError(&r, "a record is deleted that is not there")
	}
	delete(d, key)
	return nil
}

// AddNew is Add for a record that must not be there.
func (e *Editor) AddNew(r wire.Record) error {
	d, key, err := e.draftFor(&r)
	if err != nil {
		return err
	}
	if _, ok := d[key]; ok {
		return recordError(&r, "a record is added that is there already")
	}
	d[key] = effectiveTTL(r.TTL)
	return nil
}

// Add copies a record, whose data must be valid for its type. If the zone has it, only its TTL can change.
func (e *Editor) Add(r wire.Record) error {
	d, key, err := e.draftFor(&r)
	if err != nil {
		return err
	}
	d[key] = effectiveTTL(r.TTL)
	return nil
}

// AddAll is Add for several records.
func (e *Editor) AddAll(records []wire.Record) error {
	for _, r := range records {
		if err := e.Add(r); err != nil {
			return err
		}
	}
	return nil
}

// Clear takes out whatever is at a name of the zone.
func (e *Editor) Clear(name wire.Name) { clear(e.draftAt(name, false)) }

// ClearSet takes out an RRset with its signatures, if the zone has them.
func (e *Editor) ClearSet(owner wire.Name, rtype uint16) {
	maps.DeleteFunc(e.draftAt(owner, rtype == wire.TypeNSEC3), func(key recordKey, _ uint32) bool {
		r := wire.Record{Type: key.rtype, Data: []byte(key.data)}
		return r.SetType() == rtype
	})
}

func (e *Editor) draftFor(r *wire.Record) (draft, recordKey, error) {
	if err := checkPlace(r, e.from.apex); err != nil {
		return nil, recordKey{}, err
	}
	e.data = append(e.data[:0], r.Data...)
	rdata.Canonicalize(r.Type, e.data)
	return e.draftAt(r.Owner, isHashed(r)), recordKey{r.Type, string(e.data)}, nil
}

func (e *Editor) draftAt(owner wire.Name, hashed bool) draft {
	e.owner = wire.AppendLower(e.owner[:0], owner)
	name := draftKey{string(e.owner), hashed}
	d := e.drafts[name]
	if d == nil {
		d = draft{}
		for _, had := range e.from.nodeAt(e.owner, name.hashed).appendAsGiven(nil) {
			d[recordKey{had.Type, string(had.Data)}] = had.TTL
		}
		e.drafts[name] = d
	}
	return d
}

func (z *Zone) nodeAt(owner wire.Name, hashed bool) stored {
	if !hashed {
		node, _ := z.find(owner)
		return node
	}
	if link := z.linkAt(owner); link != nil {
		return link
	}
	return z.stray.get(z.positionOf(owner))
}

// linkAt returns the node at owner in the NSEC3 chain that is in use.
func (z *Zone) linkAt(owner wire.Name) stored {
	if p, ok := z.hashedPosition(owner); ok {
		return z.nsec3.get(p)
	}
	return nil
}

// Finish checks the nodes as a Builder does, and makes the version.
func (e *Editor) Finish() (*Change, error) {
	c := &Change{From: e.from}
	var p packer
	for name, d := range e.drafts {
		owner := wire.Name(name.owner)
		after, err := d.pack(&p, owner)
		if err != nil {
			return nil, err
		}
		before := e.from.nodeAt(owner, name.hashed)
		if !bytes.Equal(before[:before.size()], after) {
			c.nodes = append(c.nodes, nodeChange{owner: owner, hashed: name.hashed, before: before, after: after})
		}
	}
	c.sortNodes()
	if err := c.apply(); err != nil {
		return nil, err
	}
	return c, nil
}

func (d draft) pack(p *packer, owner wire.Name) (node stored, err error) {
	p.records = p.records[:0]
	for key, ttl := range d {
		p.records = append(p.records, wire.Record{Owner: owner, Type: key.rtype, TTL: ttl, Data: []byte(key.data)})
	}
	if len(p.records) > 0 {
		node, err = p.pack()
	}
	return bytes.Clone(node), err
}
