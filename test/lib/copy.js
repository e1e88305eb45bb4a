'use strict';

const { isDeepStrictEqual } = require('node:util');
const Vm = require('node:vm');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { copyOf, ENTITY_BUDGET, openCopy } = require('../../lib/copy');
const { SEEDED } = require('../support/server');

const { describe, it } = (exports.lab = Lab.script());

const roundTrip = (value) => openCopy(copyOf(value, ENTITY_BUDGET));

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

        expect(copyOf(rows, ENTITY_BUDGET).length).to.be.below(50_000);
    });

    it('gives each reader a Buffer of its own', () => {
        const copy = copyOf({ bytes: Buffer.from('abc') }, ENTITY_BUDGET);

        openCopy(copy).bytes.fill('x');

        expect(openCopy(copy).bytes.toString()).to.equal('abc');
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
            const refusal = copyOf({ title: 'a', rows: [{ id }] }, ENTITY_BUDGET);

            expect(refusal).to.equal({ reason: 'opaque-entity', place: 'rows.0.id' });
        });
    }

    it('is refused for a getter, which is not called', () => {
        let calls = 0;
        const row = Object.defineProperty({}, 'total', { enumerable: true, get: () => ++calls });

        expect(copyOf(row, ENTITY_BUDGET)).to.equal({ reason: 'opaque-entity', place: 'total' });
        expect(calls).to.equal(0);
    });

    it('is refused for a property that is not enumerable', () => {
        const row = Object.defineProperty({}, 'hash', { value: 'secret' });
        const list = Object.defineProperty([], 'meta', { value: 1 });

        expect(copyOf(row, ENTITY_BUDGET).place).to.equal('hash');
        expect(copyOf(list, ENTITY_BUDGET).place).to.equal('meta');
    });

    it('is refused for a property that a symbol names', () => {
        expect(copyOf({ [Symbol('id')]: 1 }, ENTITY_BUDGET).place).to.equal('Symbol(id)');
    });

    it('is refused for a native object that passes for a plain one', () => {
        const disguised = Object.setPrototypeOf(new WeakMap(), Object.prototype);

        expect(copyOf(disguised, ENTITY_BUDGET).reason).to.equal('opaque-entity');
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
            expect(copyOf(value, 10_000)).to.equal({ reason: 'too-large' });
        });
    }

    it('stops the walk before it comes to later values', () => {
        expect(copyOf(['x'.repeat(20_000), () => 1], 10_000)).to.equal({ reason: 'too-large' });
    });

    it('refuses a value that is too deep to open again', () => {
        expect(copyOf(nested(150), ENTITY_BUDGET)).to.be.a.string();
        expect(copyOf(nested(250), ENTITY_BUDGET)).to.equal({ reason: 'too-large' });
    });
});
