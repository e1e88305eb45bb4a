'use strict';

// What every stack serves.

const { randomBytes } = require('node:crypto');
const Path = require('node:path');

const SUBJECTS = [
    'Office lease',
    'Server hosting',
    'Liability insurance',
    'Coffee supply',
    'Cleaning',
    'Fleet repairs',
    'Payroll service'
];
const OWNERS = ['Finance', 'Facilities', 'Engineering', 'Legal', 'Sales'];

let visits = 0;

const rowsOf = (count) =>
    Array.from({ length: count }, (_, id) => ({
        id: 1000 + id,
        title: `${SUBJECTS[id % 7]} ${(id * 7919) % 1000}`,
        owner: OWNERS[id % 5],
        status: ['Active', 'Draft', 'Ending'][id % 3],
        renews: new Date(Date.UTC(2027, 0, (id * 37) % 700)).toISOString().slice(0, 10),
        value: (id * 104_729) % 90_000
    }));

/** 50 rows make a page of 10 KB, and 5,400 one of 1 MB. 6,000 are too many for the store. */
const ROWS = { 50: rowsOf(50), 500: rowsOf(500), 5400: rowsOf(5400), 6000: rowsOf(6000) };

module.exports = {
    PARTIALS: ['header', 'footer', 'row'],
    PASSWORD: 'a-benchmark-password-of-32-characters',
    VIEWS: Path.join(__dirname, 'views'),

    rowsOf,
    helpers: { money: (amount) => `€${amount.toFixed(2)}` },
    userOf: (login) => ({ login, name: `Ada ${login}` }),
    wantsJson: (request) => request.headers.accept === 'application/json',
    newNonce: () => randomBytes(16).toString('hex'),
    cspWith: (nonce) => `default-src 'self'; script-src 'nonce-${nonce}'`,
    nextVisit: () => ++visits,

    /** No two entities are the same, so a stack cannot remember a body from one request to the next. */
    entity: (rows = 50) => ({ title: 'Contracts', visit: ++visits, rows: ROWS[rows] })
};
