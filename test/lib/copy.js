'use strict';

const { isDeepStrictEqual } = require('node:util');
const Vm = require('node:vm');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { asPlain, copyOf, isSameData, openCopy } = require('../../lib/copy');
const { SEEDED } = require('../support/server');

const { describe, it } = (exports.lab = Lab.script());

const roundTrip = (value) => openCopy(copyOf(asPlain(value)))[0];

describe('a copy of plain data', () => {
    it('opens to an equal value, whatever its keys', () => {
        const { value } = fc.letrec((tie) => ({
            value: fc.oneof(
                { maxDepth: 3 },
                fc.date({ noInvalidDate: true }),
                fc.string({ unit: 'binary' }),
                fc.double(),
                fc.bigInt(),
                fc.constantFrom(null, undefined, true),
                fc.uint8Array().map((bytes) => Buffer.from(bytes)),
                fc.sparseArray(tie('value'), { maxLength: 20 }),
                fc.array(tie('value')).map((members) => new Set(members)),
                tie('fields').map((fields) => new Map(fields)),
                tie('fields').map(Object.fromEntries),
                tie('fields').map((fields) => Object.setPrototypeOf(Object.fromEntries(fields), null))
            ),
            fields: fc.array(fc.tuple(fc.constantFrom('a', '__proto__', 'constructor', 'length', '0'), tie('value')))
        }));

        const opensEqual = fc.property(value, (original) => {
            expect(isDeepStrictEqual(roundTrip(original), original)).to.be.true();
        });

        fc.assert(opensEqual, { ...SEEDED, numRuns: 300 });
    });

    it('keeps a cycle', () => {
        const parent = { children: [] };
        parent.children.push({ parent });

        const opened = roundTrip(parent);

        expect(opened.children[0].parent).to.shallow.equal(opened);
    });

    it('counts an object that many rows share only once', () => {
        const parent = { items: Array.from({ length: 1000 }, (_, id) => ({ id })) };
        const rows = Array.from({ length: 1000 }, () => ({ parent }));

        expect(copyOf(asPlain(rows)).length).to.be.below(50_000);
    });

    it('gives each reader a Buffer of its own', () => {
        const copy = copyOf(asPlain({ bytes: Buffer.from('abc') }));

        openCopy(copy)[0].bytes.fill('x');

        expect(openCopy(copy)[0].bytes.toString()).to.equal('abc');
    });

    it('takes the objects of another realm', () => {
        const foreign = Vm.runInNewContext('({ list: [new Date(0)] })');

        expect(roundTrip(foreign)).to.equal({ list: [new Date(0)] });
    });
});

describe('a value that a clone would change', () => {
    const VALUES = {
        'an instance of a class': new (class Row {})(),
        'a built-in class that has no fields to compare': new URL('https://app.example'),
        'a subclass of Array': new (class Rows extends Array {})(),
        'an object that inherits its values': Object.create({ id: 1 }),
        'an object on a bare prototype': Object.create(Object.create(null)),
        'a Date with a property': Object.assign(new Date(0), { zone: 'UTC' }),
        'a Buffer with a property': Object.assign(Buffer.from('a'), { type: 'png' }),
        'a Proxy': new Proxy({}, {}),
        'a function': () => 1,
        'a symbol': Symbol('id'),
        'a Set that holds a function': new Set([() => 1])
    };

    for (const [kind, id] of Object.entries(VALUES)) {
        it(`is refused with its place: ${kind}`, () => {
            const refusal = asPlain({ title: 'a', rows: [{ id }] });

            expect(refusal).to.equal({ reason: 'opaque-entity', place: 'rows.0.id' });
        });
    }

    it('is refused for a getter, which is not called', () => {
        let calls = 0;
        const row = Object.defineProperty({}, 'total', { enumerable: true, get: () => ++calls });

        expect(asPlain(row)).to.equal({ reason: 'opaque-entity', place: 'total' });
        expect(calls).to.equal(0);
    });

    it('is refused for a property that is not enumerable', () => {
        const row = Object.defineProperty({}, 'hash', { value: 'secret' });
        const list = Object.defineProperty([], 'meta', { value: 1 });

        expect(asPlain(row).place).to.equal('hash');
        expect(asPlain(list).place).to.equal('meta');
    });

    it('is refused for a property that a symbol names', () => {
        expect(asPlain({ [Symbol('id')]: 1 }).place).to.equal('Symbol(id)');
    });

    it('is refused for a native object that passes for a plain one', () => {
        const disguised = Object.setPrototypeOf(new WeakMap(), Object.prototype);

        expect(copyOf(asPlain(disguised))).to.be.undefined();
    });
});

describe('a change to plain data', () => {
    const create = () => ({
        rows: [{ id: 1 }],
        inner: {},
        id: 2,
        at: new Date(0),
        bytes: Buffer.from('a'),
        set: new Set([1])
    });

    const CHANGES = {
        'a value': (data) => (data.rows[0].id = '1'),
        'a new field': (data) => (data.rows[0].city = undefined),
        'a field that has moved into the object before it': (data) => {
            data.inner.id = data.id;
            delete data.id;
        },
        'a longer list': (data) => (data.rows.length = 2),
        'a date': (data) => data.at.setTime(1),
        'a byte': (data) => data.bytes.fill('b'),
        'a member': (data) => data.set.add(2),
        'a class': (data) => Object.setPrototypeOf(data.rows[0], class Row {}.prototype)
    };

    for (const [what, change] of Object.entries(CHANGES)) {
        it(`is noticed: ${what}`, () => {
            const data = create();
            const before = asPlain(data);

            change(data);

            expect(isSameData(before, data)).to.be.false();
        });
    }

    it('is not seen in an equal value', () => {
        expect(isSameData(asPlain(create()), create())).to.be.true();
    });
});

describe('the budget', () => {
    const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);
    const LARGE = {
        'a text': 'x'.repeat(20_000),
        'a key': { ['x'.repeat(20_000)]: 1 },
        'a Buffer': Buffer.alloc(20_000),
        'a list': Array(500).fill(1),
        'a Set': new Set(Array(500).keys())
    };

    for (const [kind, value] of Object.entries(LARGE)) {
        it(`refuses ${kind} that is too large`, () => {
            expect(asPlain(value, 10_000)).to.equal({ reason: 'too-large' });
        });
    }

    it('stops the walk before it comes to later values', () => {
        expect(asPlain(['x'.repeat(20_000), () => 1], 10_000)).to.equal({ reason: 'too-large' });
    });

    it('refuses a value that is too deep to open again', () => {
        expect(roundTrip(nested(150))).to.equal(nested(150));
        expect(asPlain(nested(250))).to.equal({ reason: 'too-large' });
    });
});
