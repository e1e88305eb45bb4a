'use strict';

const { auth, cache } = require('../../index');

/** Every order in which the three plugins can be registered. */
const ORDERS = [
    ['auth', 'cache', 'view'],
    ['auth', 'view', 'cache'],
    ['cache', 'auth', 'view'],
    ['cache', 'view', 'auth'],
    ['view', 'auth', 'cache'],
    ['view', 'cache', 'auth']
];

/** The plugins that `order` names, ready to register. `view` is the view plugin with its options. */
function inOrder(order, view) {
    const plugins = { auth, cache, view };
    return order.map((name) => plugins[name]);
}

module.exports = { inOrder, ORDERS };
