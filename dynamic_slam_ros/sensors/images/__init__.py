"""From a driver's image messages to colour and depth on one pinhole grid."""
