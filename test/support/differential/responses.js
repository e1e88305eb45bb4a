'use strict';

/** The only headers that may differ with and without the store. */
const MAY_DIFFER = ['age', 'cache-status', 'date'];

function comparableHeaders(res) {
    return Object.fromEntries(Object.entries(res.headers).filter(([name]) => !MAY_DIFFER.includes(name)));
}

function isHit(res) {
    return /; hit/.test(res.headers['cache-status']);
}

module.exports = { comparableHeaders, isHit };
