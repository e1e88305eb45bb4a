/* global addEventListener, document, location */

// Back may restore a page from memory without asking the server, even after signing out.
addEventListener('pageshow', (event) => {
    if (event.persisted) {
        document.body.hidden = true;
        location.reload();
    }
});
