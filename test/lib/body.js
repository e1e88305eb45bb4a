'use strict';

const Zlib = require('node:zlib');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { copyOf, openCopy } = require('../../lib/body/copy');
const { deflatePiece, joinGzip } = require('../../lib/body/gzip');
const { KeptBody } = require('../../lib/body/kept-body');
const { fill } = require('../../lib/body/shell');
const { SEEDED } = require('../support/server');

const { it } = (exports.lab = Lab.script());

it('joins compressed pieces and their holes into gzip that always inflates to the page', () => {
    const large = fc
        .tuple(fc.string({ unit: 'grapheme', minLength: 1 }), fc.constantFrom(1023, 1025, 65_535, 70_000))
        .map(([text, length]) => text.repeat(Math.ceil(length / text.length)));
    const text = fc.oneof(
        fc.constant(''),
        fc.string(),
        fc.string({ unit: 'grapheme' }),
        fc.constantFrom('x'.repeat(1024), 'x'.repeat(1025)),
        large
    );

    fc.assert(
        fc.property(
            text,
            fc.array(fc.tuple(text, text), { maxLength: 5 }),
            fc.constantFrom(0, 1, 6, 9),
            (first, rest, level) => {
                const shell = {
                    pieces: [first, ...rest.map(([, piece]) => piece)],
                    holes: rest.map(() => ({ fallback: '' }))
                };
                const fills = rest.map(([filling]) => filling);
                expect(
                    Zlib.gunzipSync(new KeptBody(shell, 'utf8', { level }).gzip(fills)).toString() ===
                        fill(shell, fills)
                ).to.be.true();
            }
        ),
        { ...SEEDED, numRuns: 300 }
    );
});

it('keeps its checksum over an empty buffer without memory, for which zlib would start again', () => {
    const plain = Buffer.from('page');
    const gzip = joinGzip([{ plain, deflated: deflatePiece(plain) }], [Buffer.from(new ArrayBuffer(0))]);
    expect(Zlib.gunzipSync(gzip).toString()).to.equal('page');
});

it('opens a copy of plain data to an equal value, whatever its keys', () => {
    const { value } = fc.letrec((tie) => ({
        value: fc.oneof(
            { maxDepth: 3 },
            fc.date({ noInvalidDate: true }),
            fc.string(),
            fc.integer(),
            fc.constant(null),
            fc.array(tie('value')),
            tie('record')
        ),
        record: fc
            .array(fc.tuple(fc.constantFrom('a', '__proto__', 'constructor', 'value', '0'), tie('value')))
            .map(Object.fromEntries)
    }));

    fc.assert(
        fc.property(value, (original) => {
            const copy = copyOf(original);
            expect([
                copy.isExact,
                require('node:util').isDeepStrictEqual(openCopy(JSON.parse(JSON.stringify(copy))), original)
            ]).to.equal([true, true]);
        }),
        { ...SEEDED, numRuns: 300 }
    );
});

it('copies what JSON takes of anything else, and says that the copy is not exact', () => {
    const cycle = { name: 'a' };
    cycle.self = cycle;
    const looped = new (class {
        self = this;
    })();

    const cases = [
        [{ map: new Map([[1, 2]]) }, { map: {} }],
        [[NaN], [null]],
        [{ call: String }, {}],
        [{ id: Symbol('id') }, {}],
        [[new Date(NaN)], [null]],
        [[Buffer.from('a')], [{ type: 'Buffer', data: [97] }]],
        [Object.assign([1], { meta: { at: new Date(0) } }), [1]],
        [{ toJSON: () => null }, null],
        [{ toJSON: () => [new Date(0)] }, [new Date(0)]],
        [{ list: [1, 2n] }, { list: [1, null] }],
        [{ a: 1, looped }, { a: 1 }],
        [cycle, { name: 'a', self: { name: 'a', self: { name: 'a' } } }]
    ];

    for (const [value, opened] of cases) {
        expect([copyOf(value).isExact, openCopy(copyOf(value))]).to.equal([false, opened]);
    }

    const answers = [null, { at: new Date(0) }];
    expect(
        openCopy(
            copyOf({
                get changing() {
                    return answers.shift();
                }
            })
        )
    ).to.equal({ changing: null });

    expect([openCopy(copyOf(undefined)), copyOf(Object.create(null)).isExact]).to.equal([null, true]);
});
